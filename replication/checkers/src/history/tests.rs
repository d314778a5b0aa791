use super::*;

/// Reads `client verb key value` steps. The verb is r, w, or w? for a write without a reply.
fn broken_rule(steps: &str) -> Option<(usize, Rule)> {
    let operation = |step: &str| {
        let words: Vec<&str> = step.split_whitespace().collect();
        Operation {
            client: words[0].into(),
            op: if words[1] == "r" { Verb::Read } else { Verb::Write },
            key: words[2].into(),
            value: words.get(3).map(|&value| value.into()),
            unknown: words[1] == "w?",
        }
    };
    let history: Vec<_> = (1..).zip(steps.split(';').map(operation)).collect();
    check(&history).err().map(|violation| (violation.line, violation.rule))
}

#[test]
fn causal_histories_pass() {
    for steps in [
        "a w x 1; a r x 1; b r x; b r x 1",
        "b r x 1; a w x 1",
        "a w x 1; b w x 2; a r x 1; b r x 2; a r x 2",
        "a w x 1; b w y 1; c r x 1; c r y; d r y 1; d r x",
        "a w? x 1; a r x; b r x 1",
    ] {
        assert_eq!(broken_rule(steps), None, "{steps}");
    }
}

#[test]
fn each_broken_guarantee_is_named() {
    for (steps, line, rule) in [
        ("a w x 1; a r x", 2, Rule::ReadYourWrites),
        ("a w x 1; a w x 2; a r x 1", 3, Rule::ReadYourWrites),
        ("a w x 1; a w x 2; b r x 2; b r x 1", 4, Rule::MonotonicReads),
        ("a w x 1; b w x 2; c r x 1; c r x 2; c r x 1", 5, Rule::MonotonicReads),
        ("a w? x 1; b r x 1; b r x", 3, Rule::MonotonicReads),
        ("a w x 1; a w y 1; b r y 1; b r x", 4, Rule::CausalStaleness),
        ("a w x 1; b r x 1; b w y 1; c r y 1; c r x", 5, Rule::WritesFollowReads),
        ("a r x 1", 1, Rule::ThinAir),
        ("a w x 1; b w x 1", 2, Rule::UniqueValues),
    ] {
        assert_eq!(broken_rule(steps), Some((line, rule)), "{steps}");
    }
}

#[test]
fn cycles_are_rejected() {
    let rule = |steps| broken_rule(steps).map(|(_, rule)| rule);
    assert_eq!(rule("a r x 1; a w y 1; b r y 1; b w x 1"), Some(Rule::Cycle));
    assert_eq!(rule("a w x 1; b w x 2; a r x 2; b r x 1"), Some(Rule::Convergence));
}

#[test]
fn one_stale_read_among_100_000_operations_is_found() {
    let round = |n: usize| {
        let (writer, reader, key) = (n % 20, n * 7 % 20, n % 50);
        format!("c{writer} w k{key} {n}; c{reader} r k{key} {n}")
    };
    let steps = (0..50_000).map(round).collect::<Vec<_>>().join(";");
    assert_eq!(broken_rule(&steps), None);
    assert_eq!(broken_rule(&format!("{steps}; c0 r k0 0")), Some((100_001, Rule::ReadYourWrites)));
}
