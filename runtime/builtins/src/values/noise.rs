//! Ken Perlin's simplex noise in one to four dimensions. The gradients and constants are those of Stefan
//! Gustavson's public-domain version, as in ToastStunt, so worlds keep the terrain they made from it.

use crate::prelude::*;
use crate::values::numbers::real;

/// Perlin's reference permutation.
const PERMUTATION: [u8; 256] = [
    151, 160, 137, 91, 90, 15, 131, 13, 201, 95, 96, 53, 194, 233, 7, 225, 140, 36, 103, 30, 69, 142, 8, 99,
    37, 240, 21, 10, 23, 190, 6, 148, 247, 120, 234, 75, 0, 26, 197, 62, 94, 252, 219, 203, 117, 35, 11, 32,
    57, 177, 33, 88, 237, 149, 56, 87, 174, 20, 125, 136, 171, 168, 68, 175, 74, 165, 71, 134, 139, 48, 27,
    166, 77, 146, 158, 231, 83, 111, 229, 122, 60, 211, 133, 230, 220, 105, 92, 41, 55, 46, 245, 40, 244,
    102, 143, 54, 65, 25, 63, 161, 1, 216, 80, 73, 209, 76, 132, 187, 208, 89, 18, 169, 200, 196, 135, 130,
    116, 188, 159, 86, 164, 100, 109, 198, 173, 186, 3, 64, 52, 217, 226, 250, 124, 123, 5, 202, 38, 147,
    118, 126, 255, 82, 85, 212, 207, 206, 59, 227, 47, 16, 58, 17, 182, 189, 28, 42, 223, 183, 170, 213, 119,
    248, 152, 2, 44, 154, 163, 70, 221, 153, 101, 155, 167, 43, 172, 9, 129, 22, 39, 253, 19, 98, 108, 110,
    79, 113, 224, 232, 178, 185, 112, 104, 218, 246, 97, 228, 251, 34, 242, 193, 238, 210, 144, 12, 191, 179,
    162, 241, 81, 51, 145, 235, 249, 14, 239, 107, 49, 192, 214, 31, 181, 199, 106, 157, 184, 84, 204, 176,
    115, 121, 50, 45, 127, 4, 150, 254, 138, 236, 205, 93, 222, 114, 67, 29, 24, 72, 243, 141, 128, 195, 78,
    66, 215, 61, 156, 180,
];

/// The skew from space to the grid, the skew back, and the scale of the result, for 2, 3 and 4 dimensions.
const GRIDS: [(f64, f64, f64); 3] = [
    (0.366_025_403, 0.211_324_865, 40.0),
    (0.333_333_333, 0.166_666_667, 72.0),
    (0.309_016_994, 0.138_196_601, 62.0),
];

fn hash(corner: &[f64]) -> u8 {
    corner.iter().rfold(0, |hash, index| PERMUTATION[usize::from(hash.wrapping_add(*index as i64 as u8))])
}

/// The dot product of an offset from a corner with the gradient that the corner's hash picks.
fn slope(hash: u8, offset: &[f64]) -> f64 {
    let signed = |bit: u8, term: f64| if hash & bit == 0 { term } else { -term };
    match *offset {
        [x] => signed(8, f64::from(1 + hash % 8) * x),
        [x, y] if hash & 4 == 0 => signed(1, x) + signed(2, 2.0 * y),
        [x, y] => signed(1, y) + signed(2, 2.0 * x),
        [x, y, z] => {
            let [first, second] = match hash % 16 {
                0..4 => [x, y],
                4..8 => [x, z],
                12 | 14 => [y, x],
                _ => [y, z],
            };
            signed(1, first) + signed(2, second)
        }
        [x, y, z, w] => {
            let [first, second, third] =
                [[x, y, z], [x, y, w], [x, z, w], [y, z, w]][usize::from(hash / 8 % 4)];
            signed(1, first) + signed(2, second) + signed(4, third)
        }
        _ => 0.0,
    }
}

/// What one corner adds, fading to nothing at the square root of `reach`.
fn influence(corner: &[f64], offset: &[f64], reach: f64) -> f64 {
    let nearness = offset.iter().fold(reach, |left, part| left - part * part).max(0.0);
    nearness.powi(4) * slope(hash(corner), offset)
}

fn on_a_line(x: f64) -> f64 {
    0.25 * [x.floor(), x.floor() + 1.0]
        .map(|corner| influence(&[corner], &[x - corner], 1.0))
        .iter()
        .sum::<f64>()
}

fn in_space<const N: usize>(point: [f64; N]) -> f64 {
    let (skew, unskew, scale) = GRIDS[N - 2];
    let shift = point.iter().sum::<f64>() * skew;
    let cell = point.map(|part| (part + shift).floor());
    let shift_back = cell.iter().sum::<f64>() * unskew;
    let within: [f64; N] = std::array::from_fn(|axis| point[axis] - (cell[axis] - shift_back));
    // The simplex's corners are reached by one step along each axis, longest offset first.
    let mut axes: [usize; N] = std::array::from_fn(|axis| axis);
    axes.sort_by(|left, right| within[*right].total_cmp(&within[*left]));
    let from_corner = |steps: usize| {
        let step = |axis| f64::from(axes[..steps].contains(&axis));
        let corner: [f64; N] = std::array::from_fn(|axis| cell[axis] + step(axis));
        let offset: [f64; N] = std::array::from_fn(|axis| within[axis] - step(axis) + steps as f64 * unskew);
        influence(&corner, &offset, 0.5)
    };
    scale * (0..=N).map(from_corner).sum::<f64>()
}

builtins!(
    /// Smooth noise from about -1 to 1 at a point of one to four floats. Any other number of them returns
    /// `E_TYPE`.
    #[builtin(toaststunt)]
    fn simplex_noise(_: &Vm, point: &List) -> Result<Value, Error> {
        let noise = match point.iter().map(Value::as_float).collect::<Option<Vec<_>>>().ok_or(Error::Type)?[..]
        {
            [x] => on_a_line(x),
            [x, y] => in_space([x, y]),
            [x, y, z] => in_space([x, y, z]),
            [x, y, z, w] => in_space([x, y, z, w]),
            _ => return Ok(Error::Type.into()),
        };
        real(noise).map(Value::Float)
    }
);
