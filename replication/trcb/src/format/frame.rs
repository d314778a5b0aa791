//! What crosses a link, apart from messages. A field that serde skips travels in a trailer.

use bytes::Bytes;
use serde::{Deserialize, Serialize};

use super::control::{Applicant, GroupId};
use super::encoding::{append, append_trailer, read_trailer};
use super::vote::Poll;
use crate::level::Support;
use crate::tag::{Dot, OriginId, Time, Vector};

/// The first byte of every frame that is no message.
const VERSION: u8 = 1;
/// The place of [`Frame::Report`] among the variants.
const REPORT: u8 = 3;
/// Profiles are kept and relayed, so a report with a longer one is malformed.
pub const MAX_PROFILE_BYTES: usize = 4096;

#[derive(Debug, Serialize, Deserialize)]
pub enum Frame {
    /// The first frame from each end.
    Hello(Hello),
    /// The last frame, if there is a reason to give.
    Refuse(Reason),
    /// The heartbeat of a link that carries no reports.
    Ping,
    Report(Box<Report>),
    Poll(Poll),
    /// The sender asks to be made a member and sent the state.
    Apply(Applicant),
    /// The parts of a state transfer are numbered from 0.
    Part(u64, Part),
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Hello {
    pub name: String,
    pub process: Process,
    /// The sender's number for the link. Of two links from one dialler, the later stays.
    pub link: u64,
    pub standing: Standing,
    #[serde(skip)]
    pub support: Support,
}

/// Tells apart two holders of one name; the earlier keeps it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Process {
    pub started_ms: u64,
    pub id: u64,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum Standing {
    /// The sender knows of no group, and may found one.
    Fresh,
    /// The sender is on its way into a group that exists.
    Joining,
    Member(Box<Credentials>),
}

/// What a member shows to be admitted by another.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Credentials {
    pub group: GroupId,
    pub branch: Time,
    pub epoch: u64,
    pub has_left: bool,
    /// The name and the address of each member.
    pub members: Vec<(String, String)>,
    pub origin: OriginId,
    /// The origin that this one succeeded or was sponsored by, then that one's, and so on.
    pub ancestors: Vec<OriginId>,
    pub applied: Vector,
    /// How many messages have ever become stable there.
    pub stable_count: u64,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Reason {
    /// The receiver is no member any more, and must return by state transfer.
    Removed { epoch: u64 },
    /// Another process holds the receiver's name.
    Duplicate,
}

/// The heartbeat between members. Each report stands alone, so any may be lost.
#[derive(Debug, Default, Serialize, Deserialize)]
pub struct Report {
    pub own: Progress,
    /// The progress of members that the receiver has no link to.
    pub relayed: Vec<Progress>,

    /// The origins to send on this link, each with the last message that need not be.
    pub wants: Vec<Dot>,
    /// The round rises to have sending start over from `wants`.
    pub round: u64,
    /// The receiver's round that `sent` belongs to.
    pub serving_round: u64,
    /// The last message sent of each wanted origin.
    pub sent: Vec<Dot>,
    /// Wanted messages that the sender has applied but does not hold.
    pub lacks: Vec<Dot>,
    /// The sender asks for a report now, and for one after each delivery for a while.
    pub urgent: bool,
    pub echo: Option<Echo>,
    /// How far the sender's stamps are ahead of its wall clock.
    #[serde(skip)]
    pub lead_ms: u64,
}

#[derive(Default, PartialEq, Serialize, Deserialize)]
struct ReportTrailer {
    lead_ms: u64,
    /// The sender's support, then each relayed member's. The list is empty if none states any.
    support: Vec<Support>,
    /// The profiles, in the same order and likewise empty.
    profiles: Vec<Bytes>,
}

/// How far one origin has got.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Progress {
    pub origin: OriginId,
    /// The serial rises with each report from the origin.
    pub serial: u64,
    pub wall_ms: u64,
    pub applied: Vector,
    /// What the origin has on disk, or `None` if that equals `applied`.
    pub durable: Option<Vector>,
    /// The members that the origin has no link to.
    pub unlinked: Vec<OriginId>,
    #[serde(skip)]
    pub support: Support,
    /// What the origin's application says of itself. If this is empty, the last one holds.
    #[serde(skip)]
    pub profile: Bytes,
}

/// Answers the last report, which shows that its receiver lives and how its clock is set.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Echo {
    pub serial: u64,
    pub wall_ms: u64,
    pub held_ms: u64,
}

#[derive(Debug, Serialize, Deserialize)]
pub enum Part {
    /// The donor's encoded `StoredState`.
    State(Bytes),
    Chunk(Bytes),
    /// An unstable message that the state includes, for the joiner to relay.
    Message(Bytes),
    End,
}

/// Why bytes are no frame.
#[derive(Debug, thiserror::Error)]
pub enum Unreadable {
    #[error("it speaks version {0} of the peer protocol, and this release speaks {VERSION}")]
    Version(u8),
    #[error("it sent a malformed frame")]
    Malformed,
}

impl Frame {
    pub fn encode(&self) -> Bytes {
        let bytes = append(vec![VERSION], self);
        Bytes::from(match self {
            Frame::Hello(hello) => append_trailer(bytes, &hello.support),
            Frame::Report(report) => append_trailer(bytes, &report.trailer()),
            _ => bytes,
        })
    }

    pub fn decode(bytes: &[u8]) -> Result<Self, Unreadable> {
        match bytes {
            [VERSION, rest @ ..] => Self::read(rest).ok_or(Unreadable::Malformed),
            [version @ ..0x80, ..] => Err(Unreadable::Version(*version)),
            _ => Err(Unreadable::Malformed),
        }
    }

    fn read(bytes: &[u8]) -> Option<Self> {
        let (mut frame, trailer) = postcard::take_from_bytes(bytes).ok()?;
        match &mut frame {
            Frame::Hello(hello) => hello.support = read_trailer(trailer)?,
            Frame::Report(report) => report.extend(read_trailer(trailer)?)?,
            _ => {}
        }
        Some(frame)
    }
}

/// Whether a frame is a report. One differs little from the last on its link, which a transport
/// can make use of.
pub fn is_report(frame: &[u8]) -> bool {
    frame.starts_with(&[VERSION, REPORT])
}

impl Report {
    fn trailer(&self) -> ReportTrailer {
        let members = std::iter::once(&self.own).chain(&self.relayed);
        let (mut support, mut profiles): (Vec<Support>, Vec<Bytes>) =
            members.map(|progress| (progress.support, progress.profile.clone())).unzip();
        if support.iter().all(|support| *support == Support::default()) {
            support.clear();
        }
        if profiles.iter().all(Bytes::is_empty) {
            profiles.clear();
        }
        ReportTrailer { lead_ms: self.lead_ms, support, profiles }
    }

    fn extend(&mut self, trailer: ReportTrailer) -> Option<()> {
        self.lead_ms = trailer.lead_ms;
        let members = std::iter::once(&mut self.own).chain(&mut self.relayed);
        members.zip(trailer.support).for_each(|(progress, support)| progress.support = support);
        let members = std::iter::once(&mut self.own).chain(&mut self.relayed);
        for (progress, profile) in members.zip(trailer.profiles) {
            progress.profile = (profile.len() <= MAX_PROFILE_BYTES).then_some(profile)?;
        }
        Some(())
    }
}

impl Hello {
    pub fn credentials(&self) -> Option<&Credentials> {
        match &self.standing {
            Standing::Member(credentials) => Some(credentials),
            Standing::Fresh | Standing::Joining => None,
        }
    }
}

impl Credentials {
    pub fn has_member(&self, name: &str) -> bool {
        self.members.iter().any(|(member, _)| member == name)
    }
}

impl Progress {
    pub fn durable(&self) -> &Vector {
        self.durable.as_ref().unwrap_or(&self.applied)
    }
}
