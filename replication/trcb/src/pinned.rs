//! One sample of each frame, record and control message, with the bytes that it must keep.

use bytes::Bytes;

use crate::delivery::{Archive, Roster};
use crate::format::append;
use crate::format::control::{Applicant, Control, Decree, GroupId};
use crate::format::frame::{
    Credentials, Echo, Frame, Hello, Part, Process, Progress, Reason, Report, Standing, is_report,
};
use crate::format::message::{Body, Envelope, Kind};
use crate::format::record::{self, Record, Unsent};
use crate::format::state::StoredState;
use crate::format::vote::{Ballot, Poll, Step, Vote};
use crate::graph::{Graph, Trust};
use crate::level::{FeatureLevel, Support};
use crate::tag::{Dot, OriginId, Time, Vector};

const ORIGIN: OriginId = OriginId(7);
const DOT: Dot = Dot { origin: OriginId(8), seq: 300 };
const BALLOT: Ballot = Ballot { round: 2, proposer: ORIGIN };

#[test]
fn every_format_keeps_its_bytes() {
    let (frames, records) = (frames(), records());
    let frames =
        frames.iter().map(|frame| Frame::decode(&frame.encode()).unwrap().encode().to_vec());
    let records = records.iter().map(record::encode);
    let records =
        records.map(|bytes| record::encode(&record::decode::<Record, ()>(&bytes).unwrap().0));
    let controls = controls().map(|control| append(Vec::new(), &control));
    let samples =
        frames.chain(records).chain(messages()).chain(controls).chain([record::encode(&state())]);
    let lines = samples
        .map(|bytes| bytes.iter().map(|byte| format!("{byte:02x}")).collect::<String>() + "\n");
    let actual: String = lines.collect();
    assert!(actual == include_str!("pinned.txt"), "the samples are now:\n{actual}");
}

#[test]
fn the_additions_of_level_two_keep_their_bytes() {
    let added = |old: Frame, new: Frame| {
        let (old, new) = (old.encode(), Frame::decode(&new.encode()).unwrap().encode());
        new.strip_prefix(&old[..]).expect("the first release reads the start").to_vec()
    };
    let support = Support { build: FeatureLevel::TWO, allowed: FeatureLevel::ONE };
    let Frame::Hello(hello) = frames().remove(0) else { panic!("a hello comes first") };
    assert_eq!(
        added(Frame::Hello(hello.clone()), Frame::Hello(Hello { support, ..hello })),
        [2, 1]
    );

    let mut later = Report { lead_ms: 5, ..report() };
    later.relayed[0].support = support;
    later.own.profile = bytes();
    let [old, new] = [report(), later].map(|report| Frame::Report(Box::new(report)));
    assert_eq!(added(old, new), [5, 2, 1, 1, 2, 1, 2, 2, b'x', b'y', 0]);

    assert_eq!(append(Vec::new(), &Control::Level(FeatureLevel::TWO)), [5, 2]);
    assert_eq!(record::encode_at(FeatureLevel::TWO, &Record::Level, &()), [2, 6]);
    let mut raised = state();
    raised.roster.level = FeatureLevel::TWO;
    assert_eq!(raised.encode(), [&[2], &record::encode(&state())[1..], &[2, 0, 0]].concat());
    let unsent = [Unsent::Message(bytes()), Unsent::Logged { first: DOT, last_seq: 301 }];
    assert_eq!(append(Vec::new(), &unsent), b"\0\x02xy\x01\x08\xac\x02\xad\x02");
}

#[test]
fn only_a_report_is_taken_for_one() {
    for frame in frames() {
        assert_eq!(is_report(&frame.encode()), matches!(frame, Frame::Report(_)), "{frame:?}");
    }
}

fn frames() -> Vec<Frame> {
    let credentials = Credentials {
        group: GroupId(1),
        branch: Time(2),
        epoch: 3,
        has_left: false,
        members: vec![("a".to_owned(), "h:1".to_owned())],
        origin: ORIGIN,
        ancestors: vec![DOT.origin],
        applied: vector(),
        stable_count: 4,
    };
    let standings = [Standing::Fresh, Standing::Joining, Standing::Member(Box::new(credentials))];
    let process = Process { started_ms: 5, id: 6 };
    let support = Support::default();
    let hellos = standings.map(|standing| Hello {
        name: "a".to_owned(),
        process,
        link: 9,
        standing,
        support,
    });
    let accepted = Some((BALLOT, decree()));
    let steps = [
        Step::Prepare,
        Step::Prepared(accepted),
        Step::Accept(decree()),
        Step::Accepted,
        Step::Outbid,
    ];
    let parts = [Part::State(bytes()), Part::Chunk(bytes()), Part::Message(bytes()), Part::End];
    let mut frames = Vec::from(hellos.map(Frame::Hello));
    frames.extend([Reason::Removed { epoch: 3 }, Reason::Duplicate].map(Frame::Refuse));
    frames.extend([Frame::Ping, Frame::Report(Box::new(report()))]);
    frames.extend(steps.map(|step| Frame::Poll(Poll { epoch: 3, ballot: BALLOT, step })));
    frames.push(Frame::Apply(applicant()));
    frames.extend(parts.map(|part| Frame::Part(1, part)));
    frames
}

fn report() -> Report {
    let (applied, unlinked) = (vector(), vec![DOT.origin]);
    let own = Progress {
        origin: ORIGIN,
        serial: 1,
        wall_ms: 2,
        applied,
        durable: None,
        unlinked,
        ..Progress::default()
    };
    Report {
        relayed: vec![Progress { durable: Some(vector()), ..own.clone() }],
        own,
        wants: vec![DOT],
        round: 3,
        serving_round: 4,
        sent: vec![DOT.previous()],
        lacks: vec![DOT.next()],
        urgent: true,
        echo: Some(Echo { serial: 5, wall_ms: 6, held_ms: 9 }),
        lead_ms: 0,
    }
}

fn records() -> [Record; 6] {
    [
        Record::Becoming(ORIGIN),
        Record::Promises(vec![(ORIGIN, vector())], Vector::default()),
        Record::Vote(Vote { epoch: 3, ballot: BALLOT, accepted: Some((BALLOT, decree())) }),
        Record::Transfer(bytes()),
        Record::Chunk(bytes()),
        Record::Joined { origin: ORIGIN, unsent: vec![bytes()] },
    ]
}

fn messages() -> [Vec<u8>; 4] {
    [Kind::Data, Kind::Lone, Kind::Control, Kind::Reissue(Box::new(vector()))]
        .map(|kind| Envelope::open(message(kind).body.bytes).unwrap().body.bytes.to_vec())
}

fn controls() -> [Control; 5] {
    [
        Control::Found { founder: applicant(), has_left: true },
        Control::Start { successor: applicant(), former: DOT.origin },
        Control::Join(applicant()),
        Control::Epoch { number: 3, decree: decree(), is_forced: true },
        Control::Retire { origins: vec![DOT.origin], stable: vector() },
    ]
}

fn state() -> StoredState {
    let (mut graph, message) = (Graph::new(ORIGIN, []), message(Kind::Data));
    graph.admit(ORIGIN, &Vector::default(), Trust::Phantoms);
    graph.deliver(&message);
    let (mut roster, mut archive) = (Roster::default(), Archive::default());
    roster.apply(&Control::Found { founder: applicant(), has_left: false }, message.dot, Time(2));
    roster.note_reached(DOT, Time(3));
    archive.add(message.dot, message.body.bytes);
    StoredState {
        graph: graph.to_stored(),
        roster: roster.to_stored(),
        archive: archive.to_stored(),
        latest_time: Time::default(),
    }
}

fn message(kind: Kind) -> Envelope {
    let (dot, body) = (Dot { origin: ORIGIN, seq: 1 }, Body::new(Time(2), kind));
    Envelope { dot, context: vector(), opaque: false, body }.seal(&bytes()[..])
}

fn applicant() -> Applicant {
    Applicant { origin: ORIGIN, name: "a".to_owned(), address: "h:1".to_owned(), is_logged: true }
}

fn decree() -> Decree {
    let remove = state().roster.origins.values().map(|origin| origin.membership).collect();
    Decree { remove, voters: vec!["b".to_owned()] }
}

fn vector() -> Vector {
    Vector::from_iter([DOT])
}

fn bytes() -> Bytes {
    Bytes::from_static(b"xy")
}
