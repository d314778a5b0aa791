//! What a member tells the others of itself. These types are part of the peer format: a later
//! release may append fields, which this one ignores.

use causeway_settings::Settings;
use causeway_trcb::OriginId;
use serde::{Deserialize, Serialize};

pub const DEFAULT_SITE: &str = "default";

#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Profile {
    /// This is `None` for the default site.
    pub site: Option<String>,
    pub contact: Contact,
    pub is_cluster_enabled: bool,
    pub fitness: Fitness,
    /// The member that this one names. A member that names itself *claims* to be the primary.
    pub primary: Option<OriginId>,
    /// This rises with each claim, as the epochs of Sentinel and Cluster do.
    pub epoch: u64,
    /// After SENTINEL FAILOVER, the member counts as having started at this time.
    pub rank: u64,
    /// The member asks the primary with this origin and rank to go to the back.
    pub failover: Option<(OriginId, u64)>,
    /// The settings that should agree across the group, in a form that only MESH STATUS reads.
    pub shared_settings: Vec<u8>,
}

/// Where clients reach a member. A port that is off is 0.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Contact {
    /// This is `None` if it is the host at which peers reach the member.
    pub host: Option<String>,
    pub port: u16,
    pub tls_port: u16,
    pub sentinel_port: u16,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub enum Fitness {
    /// The member has not caught up since it started or returned.
    #[default]
    Starting,
    /// The member was cut off, and lacks some of what was written meanwhile.
    Behind,
    Current,
    /// The member is about to shut down or to leave.
    Stopping,
}

impl Profile {
    pub fn encode(&self) -> Vec<u8> {
        postcard::to_stdvec(self).expect("writing to memory cannot fail")
    }

    /// Refuses names that would break the lines of CLUSTER NODES or INFO.
    pub fn decode(bytes: &[u8]) -> Option<Self> {
        let profile: Self = postcard::from_bytes(bytes).ok()?;
        let mut names = profile.site.iter().chain(&profile.contact.host);
        let is_sound = !names.any(|it| it.contains(|c: char| c.is_whitespace() || c.is_control()));
        is_sound.then_some(profile)
    }

    pub fn site(&self) -> &str {
        self.site.as_deref().unwrap_or(DEFAULT_SITE)
    }

    pub fn follow_settings(&mut self, settings: &Settings) {
        self.site = settings.site.as_ref().filter(|site| *site != DEFAULT_SITE).cloned();
        self.contact = Contact::of(settings);
        self.is_cluster_enabled = settings.cluster_enabled;
    }
}

impl Contact {
    fn of(settings: &Settings) -> Self {
        let advertised = settings.advertise.as_ref().and_then(|it| it.rsplit_once(':'));
        let advertised = advertised.and_then(|(_, port)| port.parse().ok());
        let do_peers_use_tls = settings.tls_replication || settings.port == 0;
        let choose = |bound: u16, announced: u16, is_for_peers: bool| match (bound, announced) {
            (0, _) => 0,
            (_, 0) => advertised.filter(|_| is_for_peers).unwrap_or(bound),
            _ => announced,
        };
        Self {
            host: settings.cluster_announce_ip.clone(),
            port: choose(settings.port, settings.cluster_announce_port, !do_peers_use_tls),
            tls_port: choose(
                settings.tls_port,
                settings.cluster_announce_tls_port,
                do_peers_use_tls,
            ),
            sentinel_port: choose(settings.sentinel_port, settings.sentinel_announce_port, false),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_profile_keeps_its_bytes_and_ignores_what_follows() {
        let profile = Profile {
            site: Some("s".into()),
            contact: Contact { host: Some("h".into()), port: 1, tls_port: 2, sentinel_port: 3 },
            is_cluster_enabled: true,
            fitness: Fitness::Current,
            primary: Some(OriginId(4)),
            epoch: 5,
            rank: 6,
            failover: Some((OriginId(7), 8)),
            shared_settings: vec![9],
        };
        let bytes = b"\x01\x01s\x01\x01h\x01\x02\x03\x01\x02\x01\x04\x05\x06\x01\x07\x08\x01\x09";
        assert_eq!(profile.encode(), bytes);
        assert_eq!(Profile::decode(&[&bytes[..], b"later"].concat()), Some(profile.clone()));
        assert_eq!(Profile::decode(&bytes[..7]), None);
        assert_eq!(
            Profile::decode(&Profile { site: Some("a\nb".into()), ..profile }.encode()),
            None
        );
    }

    #[test]
    fn an_announced_port_wins_over_the_advertised_one_and_that_over_the_bound_one() {
        let ports = |given: &[(&str, &str)]| {
            let mut settings = Settings::default();
            given.iter().for_each(|(name, value)| settings.set(name, value).unwrap());
            let contact = Contact::of(&settings);
            (contact.port, contact.tls_port)
        };
        let (advertise, tls) = (("advertise", "h:1"), ("tls-port", "2"));
        assert_eq!(ports(&[tls]), (6379, 2));
        assert_eq!(ports(&[advertise, tls]), (1, 2));
        assert_eq!(ports(&[advertise, tls, ("tls-replication", "yes")]), (6379, 1));
        assert_eq!(ports(&[advertise, ("cluster-announce-port", "3")]), (3, 0));
    }
}
