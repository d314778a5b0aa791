//! Servers pass on some writes in forms that they accept from no client. This turns those into
//! ordinary commands.

use causeway_store::number::parse_integer;

use super::{Words, is_named};

/// These frame the stream, or change only how the source stores a value.
const WITHOUT_EFFECT: [&str; 5] = ["multi", "exec", "ping", "replconf", "pfdebug"];
/// Redis accepts no later deadline for a field. Valkey and KeyDB do.
const LATEST_FIELD_DEADLINE_MS: i64 = (1 << 46) - 1;

/// Returns `None` for a request that has no effect on the data.
pub fn for_this_server(mut request: Words) -> Option<Words> {
    if WITHOUT_EFFECT.iter().any(|name| is_named(&request, name)) {
        return None;
    }
    match &request.first()?.to_ascii_lowercase()[..] {
        b"xadd" | b"xtrim" => drop_trimming_limit(&mut request),
        // Under this name its TTL would be read by the clock that is set back.
        b"restore-asking" => request[0] = b"RESTORE".into(),
        b"hpexpireat" => cap_deadline(request.get_mut(2)),
        b"hsetex" => {
            let options = request.iter_mut().skip(2).take_while(|word| !is(word, "fields"));
            cap_deadline(options.skip_while(|word| !is(word, "pxat")).nth(1));
        }
        // This is KeyDB's. It fails for a set, whose members cannot expire here.
        b"pexpirememberat" => {
            if let [_, key, field, at] = &request[..] {
                let words: [&[u8]; 6] = [b"HPEXPIREAT", key, at, b"FIELDS", b"1", field];
                return for_this_server(words.map(Vec::from).into());
            }
        }
        _ => {}
    }
    Some(request)
}

/// A source replaces `~` by `=` and the length that it reached, but leaves LIMIT, which needs `~`.
fn drop_trimming_limit(request: &mut Words) {
    let mut at = 2;
    while let [option, value, ..] = request.get(at..).unwrap_or_default() {
        match &option.to_ascii_lowercase()[..] {
            b"nomkstream" | b"keepref" | b"delref" | b"acked" => at += 1,
            b"maxlen" | b"minid" if value == b"~" => return,
            b"maxlen" | b"minid" => at += 2 + usize::from(value == b"="),
            b"limit" => drop(request.drain(at..at + 2)),
            _ => return,
        }
    }
}

fn cap_deadline(word: Option<&mut Vec<u8>>) {
    if let Some(word) = word.filter(|word| parse_integer(word) > Some(LATEST_FIELD_DEADLINE_MS)) {
        *word = LATEST_FIELD_DEADLINE_MS.to_string().into();
    }
}

fn is(word: &[u8], name: &str) -> bool {
    word.eq_ignore_ascii_case(name.as_bytes())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_options_are_rewritten() {
        let words = |text: &str| -> Words { text.split(' ').map(Vec::from).collect() };
        for (sent, run) in [
            ("XADD s MAXLEN = 1 LIMIT 100 1-0 LIMIT 5", "XADD s MAXLEN = 1 1-0 LIMIT 5"),
            ("xadd limit limit 9 ACKED minid = 3 4-0 f v", "xadd limit ACKED minid = 3 4-0 f v"),
            ("XTRIM s MAXLEN = 0 LIMIT 500", "XTRIM s MAXLEN = 0"),
            ("XTRIM s MAXLEN =", "XTRIM s MAXLEN ="),
            ("HPEXPIREAT h 99999999999999 FIELDS 1 f", "HPEXPIREAT h 70368744177663 FIELDS 1 f"),
            (
                "HSETEX h PXAT 99999999999999 FIELDS 1 f v",
                "HSETEX h PXAT 70368744177663 FIELDS 1 f v",
            ),
            ("HSETEX h FIELDS 1 pxat 99999999999999", "HSETEX h FIELDS 1 pxat 99999999999999"),
            ("PEXPIREMEMBERAT h f 5", "HPEXPIREAT h 5 FIELDS 1 f"),
        ] {
            assert_eq!(for_this_server(words(sent)), Some(words(run)), "{sent}");
        }
        assert_eq!(for_this_server(words("PFDEBUG TODENSE p")), None);
        assert_eq!(for_this_server(Words::new()), None);
    }
}
