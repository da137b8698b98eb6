//! Arithmetic, floating-point functions and geometry.

use crate::prelude::*;

// Rust's versions of these differ from the C library's in the last digits.
mod c {
    unsafe extern "C" {
        pub safe fn asinh(x: f64) -> f64;
        pub safe fn acosh(x: f64) -> f64;
        pub safe fn atanh(x: f64) -> f64;
    }
}

/// MOO has no infinities and no NaN.
pub(crate) fn real(number: f64) -> Result<f64, Error> {
    match number {
        _ if number.is_finite() => Ok(number),
        _ if number.is_nan() => Err(Error::InvArg),
        _ => Err(Error::Float),
    }
}

fn extreme(first: &Value, others: &[Value], wanted: std::cmp::Ordering) -> Result<Value, Error> {
    let better = |best, other| {
        let order = match (other, best) {
            (&Value::Int(other), &Value::Int(best)) => Some(other.cmp(&best)),
            (&Value::Float(other), &Value::Float(best)) => other.partial_cmp(&best),
            _ => return Err(Error::Type),
        };
        Ok(if order == Some(wanted) { other } else { best })
    };
    others.iter().try_fold(first, better).cloned()
}

fn coordinate(value: Option<&Value>) -> Result<f64, Error> {
    match value {
        Some(Value::Int(number)) => Ok(*number as f64),
        Some(Value::Float(number)) => Ok(*number),
        _ => Err(Error::Type),
    }
}

builtins!(
    /// The least of the numbers, which must all have one type.
    fn min(_: &Vm, first: Number, others: &[Value]) -> Result<Value, Error> {
        extreme(first.0, others, std::cmp::Ordering::Less)
    }

    /// The greatest of the numbers, which must all have one type.
    fn max(_: &Vm, first: Number, others: &[Value]) -> Result<Value, Error> {
        extreme(first.0, others, std::cmp::Ordering::Greater)
    }

    /// The number without its sign.
    fn abs(_: &Vm, number: Number) -> Result<Value, Error> {
        match *number.0 {
            Value::Int(number) => Ok(Value::Int(number.wrapping_abs())),
            Value::Float(number) => Ok(Value::Float(number.abs())),
            _ => Err(Error::Type),
        }
    }

    /// The number with `precision` digits after the point, with an exponent if `scientific` is true.
    fn floatstr(vm: &Vm, number: f64, precision: i64, scientific: Option<bool>) -> Result<Str, Error> {
        let precision = usize::try_from(precision).map_err(|_| Error::InvArg)?;
        let precision = precision.min(vm.world.dialect().max_floatstr_digits());
        if scientific != Some(true) {
            return Ok(format!("{number:.precision$}").into());
        }
        let text = format!("{number:.precision$e}");
        let (mantissa, exponent) = text.split_once('e').ok_or(Error::Float)?;
        Ok(format!("{mantissa}e{:+03}", exponent.parse::<i32>().unwrap_or(0)).into())
    }

    /// The square root. Here and below, an argument outside the function's domain raises `E_INVARG` and a
    /// result out of range raises `E_FLOAT`.
    fn sqrt(_: &Vm, x: f64) -> Result<f64, Error> {
        real(x.sqrt())
    }

    /// The cube root.
    #[builtin(toaststunt)]
    fn cbrt(_: &Vm, x: f64) -> Result<f64, Error> {
        real(x.cbrt())
    }

    /// The sine of an angle in radians.
    fn sin(_: &Vm, x: f64) -> Result<f64, Error> {
        real(x.sin())
    }

    /// The cosine of an angle in radians.
    fn cos(_: &Vm, x: f64) -> Result<f64, Error> {
        real(x.cos())
    }

    /// The tangent of an angle in radians.
    fn tan(_: &Vm, x: f64) -> Result<f64, Error> {
        real(x.tan())
    }

    /// The inverse sine, in radians.
    fn asin(_: &Vm, x: f64) -> Result<f64, Error> {
        real(x.asin())
    }

    /// The inverse cosine, in radians.
    fn acos(_: &Vm, x: f64) -> Result<f64, Error> {
        real(x.acos())
    }

    /// The inverse tangent of `y`, or the angle of the point `(x, y)`.
    fn atan(_: &Vm, y: f64, x: Option<f64>) -> Result<f64, Error> {
        real(x.map_or_else(|| y.atan(), |x| y.atan2(x)))
    }

    /// The angle of the point `(x, y)`, from -pi to pi.
    #[builtin(toaststunt)]
    fn atan2(_: &Vm, y: f64, x: f64) -> Result<f64, Error> {
        real(y.atan2(x))
    }

    /// The hyperbolic sine.
    fn sinh(_: &Vm, x: f64) -> Result<f64, Error> {
        real(x.sinh())
    }

    /// The hyperbolic cosine.
    fn cosh(_: &Vm, x: f64) -> Result<f64, Error> {
        real(x.cosh())
    }

    /// The hyperbolic tangent.
    fn tanh(_: &Vm, x: f64) -> Result<f64, Error> {
        real(x.tanh())
    }

    /// The inverse hyperbolic sine.
    #[builtin(toaststunt)]
    fn asinh(_: &Vm, x: f64) -> Result<f64, Error> {
        real(c::asinh(x))
    }

    /// The inverse hyperbolic cosine.
    #[builtin(toaststunt)]
    fn acosh(_: &Vm, x: f64) -> Result<f64, Error> {
        real(c::acosh(x))
    }

    /// The inverse hyperbolic tangent.
    #[builtin(toaststunt)]
    fn atanh(_: &Vm, x: f64) -> Result<f64, Error> {
        real(c::atanh(x))
    }

    /// e to the power `x`. A result too small to tell from zero raises `E_FLOAT`.
    fn exp(_: &Vm, x: f64) -> Result<f64, Error> {
        real(x.exp()).and_then(|power| if power == 0.0 { Err(Error::Float) } else { Ok(power) })
    }

    /// The natural logarithm.
    fn log(_: &Vm, x: f64) -> Result<f64, Error> {
        real(x.ln())
    }

    /// The logarithm to base 10.
    fn log10(_: &Vm, x: f64) -> Result<f64, Error> {
        real(x.log10())
    }

    /// The least whole number that is not below `x`.
    fn ceil(_: &Vm, x: f64) -> f64 {
        x.ceil()
    }

    /// The greatest whole number that is not above `x`.
    fn floor(_: &Vm, x: f64) -> f64 {
        x.floor()
    }

    /// `x` without its fraction.
    fn trunc(_: &Vm, x: f64) -> f64 {
        x.trunc()
    }

    /// The nearest whole number. Halves go away from zero.
    #[builtin(toaststunt)]
    fn round(_: &Vm, x: f64) -> f64 {
        x.round()
    }

    /// The distance between two points, in as many dimensions as the first has.
    #[builtin(toaststunt)]
    fn distance(_: &Vm, from: &List, to: &List) -> Result<f64, Error> {
        let mut squares = 0.0;
        for axis in 0..from.len() {
            squares += (coordinate(to.get(axis))? - coordinate(from.get(axis))?).powi(2);
        }
        real(squares.sqrt())
    }

    /// `{bearing, elevation}` in whole degrees from one point to another, each a list of three floats.
    #[builtin(toaststunt)]
    fn relative_heading(_: &Vm, from: &List, to: &List) -> Result<List, Error> {
        // ToastStunt's constant is a little low, so it gives 89 for a right angle.
        const DEGREES: f64 = 57.295_779_513_082_3;
        let along = |axis: usize| Some(to.get(axis)?.as_float()? - from.get(axis)?.as_float()?);
        let (Some(x), Some(y), Some(z)) = (along(0), along(1), along(2)) else { return Err(Error::Type) };
        let bearing = y.atan2(x) * DEGREES;
        let bearing = if bearing < 0.0 { bearing + 360.0 } else { bearing };
        let elevation = z.atan2((x * x + y * y).sqrt()) * DEGREES;
        Ok(List::from([Value::Int(bearing as i64), Value::Int(elevation as i64)]))
    }
);
