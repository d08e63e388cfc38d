//! Cells as exact numbers.

use bigdecimal::BigDecimal;

/// Room for any double written out in full. Beyond it, arithmetic could be made to take for ever.
const MAX_DIGITS: usize = 400;

/// A cell as an exact number. `NaN`, the infinities and numbers of absurd size are none.
pub fn number(text: &str) -> Option<BigDecimal> {
    let (mantissa, exponent) = text.split_once(['e', 'E']).unwrap_or((text, "0"));
    let modest = text.len() <= MAX_DIGITS && usize::from(exponent.parse::<i16>().ok()?.unsigned_abs()) <= MAX_DIGITS;
    (modest && is_plain_number(mantissa)).then(|| text.parse().ok())?
}

/// Digits, with at most a sign and a point.
pub fn is_plain_number(text: &str) -> bool {
    let unsigned = text.strip_prefix(['-', '+']).unwrap_or(text);
    let (whole, fraction) = unsigned.split_once('.').unwrap_or((unsigned, ""));
    whole.len() + fraction.len() > 0 && whole.bytes().chain(fraction.bytes()).all(|byte| byte.is_ascii_digit())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_decimal_text_of_modest_size_is_a_number() {
        for text in ["5", "-5.", ".5", "+5e+3", "1E-400"] {
            assert!(number(text).is_some(), "{text}");
        }
        for text in ["", "-", ".", "e5", "5e", "1_000", "1,000", " 5", "NaN", "1e401", "٣", &"9".repeat(401)] {
            assert!(number(text).is_none(), "{text}");
        }
    }
}
