//! Floats as text, exactly as C's `%.*g` prints them, which both old servers use.
//!
//! The crates for this print the shortest digits that read back, not a fixed number of rounded ones.

/// The most digits that a `u64` is sure to hold.
const MOST_DIGITS: usize = 19;
/// The powers of five that leave room in 128 bits for a float's 53.
const POWERS_OF_FIVE: [u128; 33] = {
    let (mut powers, mut exponent) = ([1; 33], 1);
    while exponent < powers.len() {
        powers[exponent] = powers[exponent - 1] * 5;
        exponent += 1;
    }
    powers
};

/// A float's text, kept off the heap.
pub struct FloatText {
    bytes: [u8; 40],
    len: usize,
}

impl FloatText {
    /// Rounded to `precision` significant digits, from 1 to 19.
    pub fn new(number: f64, precision: usize) -> FloatText {
        assert!((1..=MOST_DIGITS).contains(&precision));
        let mut text = FloatText { bytes: [0; 40], len: 0 };
        if number.is_sign_negative() && !number.is_nan() {
            text.push(b"-");
        }
        match number.abs() {
            0.0 => text.push(b"0"),
            f64::INFINITY => text.push(b"inf"),
            magnitude if magnitude.is_nan() => text.push(b"nan"),
            magnitude => text.push_magnitude(magnitude, precision),
        }
        text
    }

    /// What MOO shows: fifteen digits, and never mistakable for an integer.
    pub fn literal(number: f64) -> FloatText {
        let mut text = FloatText::new(number, 15);
        if !text.iter().any(|byte| matches!(byte, b'.' | b'e')) {
            text.push(b".0");
        }
        text
    }

    #[inline]
    fn push(&mut self, bytes: &[u8]) {
        self.bytes[self.len..][..bytes.len()].copy_from_slice(bytes);
        self.len += bytes.len();
    }

    fn push_magnitude(&mut self, magnitude: f64, precision: usize) {
        let (digits, exponent) =
            round_exactly(magnitude, precision).unwrap_or_else(|| round_by_formatting(magnitude, precision));
        let mut buffer = itoa::Buffer::new();
        let digits = buffer.format(digits).as_bytes();
        let is_scientific = !(-4..precision as i32).contains(&exponent);
        let (whole, fraction) =
            digits.split_at(if is_scientific { 1 } else { (exponent + 1).max(0) as usize });
        let fraction =
            &fraction[..fraction.iter().rposition(|digit| *digit != b'0').map_or(0, |last| last + 1)];
        if whole.is_empty() {
            self.push(&b"0.000"[..(1 - exponent) as usize]);
        } else {
            self.push(whole);
            self.push(if fraction.is_empty() { b"" } else { b"." });
        }
        self.push(fraction);
        if is_scientific {
            self.push(if exponent < 0 { b"e-" } else { b"e+" });
            self.push(if exponent.abs() < 10 { b"0" } else { b"" });
            self.push(buffer.format(exponent.abs()).as_bytes());
        }
    }
}

impl std::ops::Deref for FloatText {
    type Target = [u8];

    fn deref(&self) -> &[u8] {
        &self.bytes[..self.len]
    }
}

/// The significant digits, and the power of ten of the first. None if the number is too large or too small to be
/// scaled in 128 bits.
fn round_exactly(magnitude: f64, precision: usize) -> Option<(u64, i32)> {
    const FRACTION_BITS: i32 = 52;
    let binary_exponent = (magnitude.to_bits() >> FRACTION_BITS) as i32 - 1023;
    let mantissa = u128::from(magnitude.to_bits() & ((1 << FRACTION_BITS) - 1) | 1 << FRACTION_BITS);
    let too_many = POWERS_OF_FIVE[precision] << precision;
    // Times log₁₀ 2: the true exponent, or one less. Rounding up can add another.
    let mut exponent = (binary_exponent * 78_913) >> 18;
    loop {
        let scale = precision as i32 - 1 - exponent;
        let scaled = mantissa * POWERS_OF_FIVE.get(usize::try_from(scale).ok()?)?;
        let shift = u32::try_from(FRACTION_BITS - binary_exponent - scale)
            .ok()
            .filter(|bits| (1..128).contains(bits))?;
        let (truncated, rest, half) = (scaled >> shift, scaled & ((1 << shift) - 1), 1 << (shift - 1));
        let rounded = truncated + u128::from(rest > half || rest == half && truncated % 2 == 1);
        if rounded < too_many {
            return Some((rounded as u64, exponent));
        }
        exponent += 1;
    }
}

#[cold]
fn round_by_formatting(magnitude: f64, precision: usize) -> (u64, i32) {
    let text = format!("{magnitude:.*e}", precision - 1).replace('.', "");
    let parsed = text.split_once('e').and_then(|(digits, power)| digits.parse().ok().zip(power.parse().ok()));
    parsed.expect("digits, an e and an exponent")
}

pub fn format_float(number: f64, precision: usize) -> String {
    String::from_utf8_lossy(&FloatText::new(number, precision)).into_owned()
}
