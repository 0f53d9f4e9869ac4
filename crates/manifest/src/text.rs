use std::borrow::Cow;

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};

/// Decodes text as editors save it: UTF-8 or UTF-16, with or without a byte-order mark.
///
/// Bytes that are neither are read as Windows-1252, the usual legacy encoding, which cannot fail.
pub fn decode_text(bytes: &[u8]) -> Cow<'_, str> {
    let encoding = encoding_of(bytes);
    let text = encoding.decode(bytes).0;
    if encoding != WINDOWS_1252 || !text.contains('\\') || is_json(&text) {
        return text;
    }
    let readings = LEAD_BYTES.iter().map(|&is_lead| without_trailing_backslashes(bytes, is_lead));
    readings.into_iter().find(|text| is_json(text)).map_or(text, Cow::Owned)
}

/// The first bytes of two-byte characters in Shift-JIS, and in GBK and Big5.
const LEAD_BYTES: [fn(u8) -> bool; 2] =
    [|byte| matches!(byte, 0x81..=0x9f | 0xe0..=0xfc), |byte| byte > 0x80];

/// In East Asian code pages, a character's second byte can be a backslash's, which would break JSON.
fn without_trailing_backslashes(bytes: &[u8], is_lead: fn(u8) -> bool) -> String {
    let mut is_second = false;
    let characters = WINDOWS_1252.decode_without_bom_handling(bytes).0;
    let mend = |(&byte, character): (&u8, char)| {
        let is_false_escape = is_second && byte == b'\\';
        is_second = !is_second && is_lead(byte);
        if is_false_escape { char::REPLACEMENT_CHARACTER } else { character }
    };
    bytes.iter().zip(characters.chars()).map(mend).collect()
}

fn is_json(text: &str) -> bool {
    serde_json::from_str::<serde::de::IgnoredAny>(text).is_ok()
}

/// A warning about `what`, if nothing in its bytes shows their encoding.
///
/// Text in a code page such as GBK comes out as wrong letters, which only a person can tell.
pub fn encoding_warning(what: &str, bytes: &[u8]) -> Option<String> {
    (encoding_of(bytes) == WINDOWS_1252).then(|| {
        format!(
            "{what} is not Unicode and is read as Windows-1252; if that is wrong, save it as UTF-8"
        )
    })
}

fn encoding_of(bytes: &[u8]) -> &'static Encoding {
    match (Encoding::for_bom(bytes), bytes) {
        (Some((marked, _)), _) => marked,
        // JSON starts with an ASCII character, so UTF-16 shows itself even without a mark.
        (None, [1..=0x7f, 0, ..]) => UTF_16LE,
        (None, [0, 1..=0x7f, ..]) => UTF_16BE,
        _ if str::from_utf8(bytes).is_ok() => UTF_8,
        _ => WINDOWS_1252,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn json_in_an_east_asian_code_page_stays_json() {
        use encoding_rs::{BIG5, GBK, SHIFT_JIS};
        for (encoding, name) in [(SHIFT_JIS, "地図表示ｱ表"), (BIG5, "許功蓋"), (GBK, "地圽")]
        {
            let json = format!(r#"{{"name": "{name}", "note": "a\"b"}}"#);
            let saved = encoding.encode(&json).0;
            let read: serde_json::Value = serde_json::from_str(&decode_text(&saved)).unwrap();
            assert_eq!(read["note"], "a\"b");
            assert!(encoding_warning("it", &saved).is_some());
        }
    }

    #[test]
    fn every_way_of_saving_gives_the_same_text() {
        let text = r#"{"name": "Città – €"}"#;
        let utf16 = |text: &str, order: fn(u16) -> [u8; 2]| {
            text.encode_utf16().flat_map(order).collect::<Vec<_>>()
        };
        let marked = format!("\u{feff}{text}");
        let saved = [
            text.as_bytes().to_vec(),
            marked.as_bytes().to_vec(),
            utf16(text, u16::to_le_bytes),
            utf16(text, u16::to_be_bytes),
            utf16(&marked, u16::to_le_bytes),
            utf16(&marked, u16::to_be_bytes),
            b"{\"name\": \"Citt\xe0 \x96 \x80\"}".to_vec(),
        ];
        for bytes in saved {
            assert_eq!(decode_text(&bytes), text);
        }
    }
}
