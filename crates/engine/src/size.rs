use std::fmt;
use std::str::FromStr;

use serde::{Deserialize, Serialize};

const PRESETS: [(&str, u64); 3] = [
    ("github_release", (2 << 30) - 1),
    ("github_file", 100 << 20),
    ("cloudflare_object", 512_000_000),
];

/// Why text or a number is not a size.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum SizeError {
    /// It is not a number with an optional unit.
    #[error("expected bytes, or a number with K, M or G")]
    NotASize,
    /// It is neither a size nor a preset.
    #[error(
        "expected bytes, a number with K, M or G, or one of github_release, github_file and cloudflare_object"
    )]
    NotALimit,
    /// It says MB or the like, which hosts mean in two ways.
    #[error("KB, MB and GB are ambiguous: give exact bytes, or K, M or G for powers of 1024")]
    Ambiguous,
    /// It is under [`SizeLimit::MIN`].
    #[error("the least size limit is 64K (65536 bytes)")]
    TooSmall,
}

/// A number of bytes that parses from `1500`, `64K` or `1.5G`, and prints for people.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct ByteSize(pub u64);

impl FromStr for ByteSize {
    type Err = SizeError;

    fn from_str(text: &str) -> Result<Self, SizeError> {
        let text = text.trim().to_ascii_uppercase();
        let (number, unit) = text
            .split_at(text.find(|c: char| !c.is_ascii_digit() && c != '.').unwrap_or(text.len()));
        let shift = match unit.trim_start() {
            "" | "B" if !number.contains('.') => 0,
            "K" | "KIB" => 10,
            "M" | "MIB" => 20,
            "G" | "GIB" => 30,
            "KB" | "MB" | "GB" => return Err(SizeError::Ambiguous),
            _ => return Err(SizeError::NotASize),
        };
        // In integers, so that a fraction never rounds a limit up.
        let exact = || {
            let (whole, fraction) = number.split_once('.').unwrap_or((number, ""));
            let scale = 10u128.checked_pow(fraction.len().try_into().ok()?)?;
            u64::try_from(
                format!("{whole}{fraction}").parse::<u128>().ok()?.checked_mul(1 << shift)? / scale,
            )
            .ok()
        };
        exact().map(Self).ok_or(SizeError::NotASize)
    }
}

impl fmt::Display for ByteSize {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let power = (self.0.max(1).ilog2() / 10).min(4);
        let unit = ["B", "KiB", "MiB", "GiB", "TiB"][power as usize];
        let value = self.0 as f64 / (1u64 << (10 * power)) as f64;
        f.pad(&format!("{value:.0$} {unit}", usize::from(power > 0)))
    }
}

/// The size that no slice exceeds. It parses as a [`ByteSize`] does, or from a host's preset.
///
/// ```
/// # use smalti_engine::SizeLimit;
/// assert_eq!("512M".parse::<SizeLimit>()?.bytes(), 536_870_912);
/// assert_eq!("cloudflare_object".parse::<SizeLimit>()?.bytes(), 512_000_000);
/// # Ok::<(), smalti_engine::SizeError>(())
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(try_from = "u64")]
pub struct SizeLimit(u64);

impl SizeLimit {
    /// The least limit, in bytes.
    pub const MIN: u64 = 64 << 10;

    /// The limit in bytes.
    pub fn bytes(self) -> u64 {
        self.0
    }
}

/// The preset `github_release`.
impl Default for SizeLimit {
    fn default() -> Self {
        Self(PRESETS[0].1)
    }
}

impl TryFrom<u64> for SizeLimit {
    type Error = SizeError;

    fn try_from(bytes: u64) -> Result<Self, SizeError> {
        if bytes < Self::MIN { Err(SizeError::TooSmall) } else { Ok(Self(bytes)) }
    }
}

impl FromStr for SizeLimit {
    type Err = SizeError;

    fn from_str(text: &str) -> Result<Self, SizeError> {
        let name = text.trim().to_ascii_lowercase().replace('-', "_");
        match (PRESETS.iter().find(|(preset, _)| *preset == name), text.parse()) {
            (Some(&(_, bytes)), _) | (_, Ok(ByteSize(bytes))) => bytes.try_into(),
            (None, Err(SizeError::NotASize)) => Err(SizeError::NotALimit),
            (None, Err(other)) => Err(other),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn limits_parse_to_exact_bytes() {
        let cases = [
            ("65536", 65_536),
            ("64k", 65_536),
            (" 100 MiB ", 104_857_600),
            ("1.5G", 1_610_612_736),
            ("0.1M", 104_857),
            ("github_release", 2_147_483_647),
            ("GitHub-File", 104_857_600),
        ];
        for (text, bytes) in cases {
            assert_eq!(text.parse::<SizeLimit>().unwrap().bytes(), bytes, "{text}");
        }
    }

    #[test]
    fn what_is_not_clearly_a_limit_is_refused() {
        for text in [
            "",
            "M",
            ".M",
            "-1M",
            "65535",
            "512MB",
            "1.2.3M",
            "100.000",
            "1e9",
            "99999999999999G",
            "１M",
        ] {
            assert!(text.parse::<SizeLimit>().is_err(), "{text}");
        }
    }

    #[test]
    fn sizes_print_in_binary_units() {
        assert_eq!(
            [0, 1023, 1536, 3 << 30].map(|n| ByteSize(n).to_string()),
            ["0 B", "1023 B", "1.5 KiB", "3.0 GiB"]
        );
    }
}
