use causeway_trcb::{Dot, OriginId, Time, Vector};

use super::*;

/// Reads a dot such as `1:2`.
fn dot(text: &str) -> Dot {
    let (origin, seq) = text.split_once(':').unwrap();
    Dot { origin: OriginId(origin.parse().unwrap()), seq: seq.parse().unwrap() }
}

fn event(step: &str) -> Trace {
    let words: Vec<&str> = step.split_whitespace().collect();
    let dots = |from: usize| words[from..].iter().map(|word| dot(word)).collect::<Vector>();
    let origin = || OriginId(words[1].parse().unwrap());
    let member = format!("m{}", words[1]);
    match words[0] {
        "start" => Trace::Start { member, origin: origin(), base: dots(2) },
        "admit" => Trace::Admit { member, origin: origin() },
        "close" => Trace::Close { origin: origin() },
        "send" => {
            let (time, context) = (Time(words[2].parse().unwrap()), Vector::default());
            Trace::Send { dot: dot(words[1]), context, time, payload: Default::default() }
        }
        "deliver" => Trace::Deliver { dot: dot(words[1]), past: dots(2) },
        _ => Trace::Stable { stable: dots(1) },
    }
}

fn verdict(traces: &[&str]) -> String {
    let parse = |trace: &&str| (1..).zip(trace.split(';').map(event)).collect();
    check(&traces.iter().map(parse).collect::<Vec<_>>())
        .map_or_else(|fault| fault.to_string(), |()| "ok".into())
}

#[test]
fn a_causal_run_with_a_join_a_restart_and_a_departure_passes() {
    let one = "start 1; send 1:1 1; admit 2; deliver 2:1 1:1; stable 1:1 2:1; close 2; send 1:2 3; stable 1:2";
    assert_eq!(verdict(&[one, "start 2 1:1; send 2:1 2; start 3 1:1 2:1"]), "ok");
}

#[test]
fn a_message_logged_but_not_traced_before_a_kill_may_be_delivered() {
    assert_eq!(verdict(&["start 2; deliver 1:1", "start 1; start 3 1:1"]), "ok");
}

#[test]
fn each_fault_names_the_member_the_event_and_what_was_missing() {
    let (cause, effect) = ("start 1; send 1:1 1", "start 2; deliver 1:1; send 2:1 2");
    for (third, expected) in [
        ("deliver 2:1 1:1", "line 2: delivers 2:1 before 1:1, which precedes it"),
        ("deliver 1:1; deliver 1:1", "line 3: delivers 1:1 a second time"),
        ("deliver 4:1", "line 2: holds 4:1, which no trace sends"),
        ("send 1:1 5", "line 2: sends 1:1, a dot that already names a message"),
        ("stable 1:1", "line 2: declares 1:1 stable without having delivered it"),
        ("start 3 1:2", "line 2: holds 1:2, which no trace sends"),
        (
            "admit 1; send 3:1 1; stable 3:1",
            "line 4: declares 3:1 stable before member \"m1\" has delivered it",
        ),
        (
            "deliver 1:1; send 3:1 1",
            "line 3: sends 3:1 with a time no later than that of 1:1, which it has delivered",
        ),
        (
            "send 3:1 1; stable 3:1; deliver 1:1",
            "line 4: delivers 1:1, which is concurrent with 3:1, after declaring that one stable",
        ),
        (
            "deliver 1:1; deliver 2:1",
            "line 3: delivers 2:1 with a tag that has seen up to 1:0; its origin had seen up to 1:1",
        ),
    ] {
        assert_eq!(
            verdict(&[cause, effect, &format!("start 3; {third}")]),
            format!("member \"m3\", {expected}")
        );
    }
}
