//! The values of settings that are more than a number or a text.

use super::syntax::{self, Outcome, Plain, Syntax};
use causeway_resp::request::words;

macro_rules! choices {
    ($($(#[$doc:meta])* $type:ident { $($variant:ident = $word:literal),+ })*) => {$(
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
        pub enum $type {
            #[default]
            $($variant,)+
        }

        impl $type {
            pub fn name(self) -> &'static str {
                match self {
                    $(Self::$variant => $word,)+
                }
            }
        }

        impl Syntax<$type> for Plain {
            fn read(&self, value: &mut $type, text: &str) -> Outcome {
                let mut all = [$($type::$variant),+].into_iter();
                *value = all.find(|it| it.name().eq_ignore_ascii_case(text)).ok_or_else(|| {
                    format!("argument(s) must be one of the following: {}", [$($word),+].join(", "))
                })?;
                Ok(())
            }

            fn show(&self, value: &$type) -> String {
                value.name().into()
            }
        }
    )*};
}

choices! {
    AppendFsync { Everysec = "everysec", Always = "always", No = "no" }
    ConflictPolicy {
        Lww = "lww", AddWins = "add-wins", RemoveWins = "remove-wins", MultiValue = "multi-value"
    }
    /// The mode decides what a coordinated command does when the lead is unreachable. With `Off`
    /// there is no lead at all.
    CoordinateMode { Failover = "failover", Strict = "strict", Off = "off" }
    /// With `Auto`, REPLICAOF dials Redis as peers are dialled.
    FollowTls { Auto = "auto", Yes = "yes", No = "no" }
    /// `Legacy` is Valkey's name for text.
    LogFormat { Text = "text", Json = "json", Legacy = "legacy" }
    LogLevel {
        Notice = "notice", Debug = "debug", Verbose = "verbose", Warning = "warning",
        Nothing = "nothing"
    }
    MaxmemoryPolicy {
        NoEviction = "noeviction", VolatileLru = "volatile-lru", VolatileLfu = "volatile-lfu",
        VolatileRandom = "volatile-random", VolatileTtl = "volatile-ttl",
        AllkeysLru = "allkeys-lru", AllkeysLfu = "allkeys-lfu", AllkeysRandom = "allkeys-random"
    }
    PubsubDefault { ResetChannels = "resetchannels", AllChannels = "allchannels" }
    TlsAuthClients { Yes = "yes", No = "no", Optional = "optional" }
}

/// A rule is one entry of `conflict-policy`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct ConflictRule {
    pub pattern: Vec<u8>,
    pub policy: ConflictPolicy,
}

impl Syntax<Vec<ConflictRule>> for Plain {
    fn read(&self, rules: &mut Vec<ConflictRule>, text: &str) -> Outcome {
        let words = syntax::split(text)?;
        let (pairs, []) = words.as_chunks() else {
            return Err("each rule needs a pattern and a policy".into());
        };
        let parsed = pairs.iter().map(|[pattern, word]| {
            let mut policy = ConflictPolicy::Lww;
            Plain.read(&mut policy, &String::from_utf8_lossy(word))?;
            Ok(ConflictRule { pattern: pattern.clone(), policy })
        });
        *rules = parsed.collect::<Outcome<_>>()?;
        Ok(())
    }

    fn show(&self, rules: &Vec<ConflictRule>) -> String {
        let pairs = rules.iter().map(|rule| [&rule.pattern[..], rule.policy.name().as_bytes()]);
        words::join(&pairs.flatten().collect::<Vec<_>>())
    }
}

/// Holds `client-output-buffer-limit`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct OutputLimits {
    pub normal: OutputLimit,
    pub pubsub: OutputLimit,
    pub replica: OutputLimit,
}

/// A client is closed at `hard_bytes`, or after `soft_seconds` above `soft_bytes`. 0 is no limit.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct OutputLimit {
    pub hard_bytes: usize,
    pub soft_bytes: usize,
    pub soft_seconds: u64,
}

/// Classes that the text does not name keep their limits.
impl Syntax<OutputLimits> for Plain {
    fn read(&self, limits: &mut OutputLimits, text: &str) -> Outcome {
        let words: Vec<_> = text.split_whitespace().collect();
        let (rows, []) = words.as_chunks() else {
            return Err("Wrong number of arguments in buffer limit configuration.".into());
        };
        for [class, hard, soft, seconds] in rows {
            let limit = match class.to_ascii_lowercase().as_str() {
                "normal" => &mut limits.normal,
                "pubsub" => &mut limits.pubsub,
                "replica" | "slave" => &mut limits.replica,
                _ => {
                    let why = "Invalid client class specified in buffer limit configuration.";
                    return Err(why.into());
                }
            };
            let numbers = (syntax::size(hard), syntax::size(soft), seconds.parse::<u32>());
            let (Ok(hard), Ok(soft), Ok(seconds)) = numbers else {
                let what = "hard, soft or soft_seconds setting";
                return Err(format!("Error in {what} in buffer limit configuration."));
            };
            *limit = OutputLimit {
                hard_bytes: hard as usize,
                soft_bytes: soft as usize,
                soft_seconds: seconds.into(),
            };
        }
        Ok(())
    }

    fn show(&self, limits: &OutputLimits) -> String {
        [("normal", limits.normal), ("slave", limits.replica), ("pubsub", limits.pubsub)]
            .map(|(class, it)| {
                format!("{class} {} {} {}", it.hard_bytes, it.soft_bytes, it.soft_seconds)
            })
            .join(" ")
    }
}

/// Holds `notify-keyspace-events`, which is a set of Redis's letters.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct KeyspaceEvents(u128);

impl KeyspaceEvents {
    /// The letter `A` stands for these classes.
    const ALL: &str = "g$lshzxetd";
    const OTHERS: &str = "nKEm";

    /// Tells whether the set holds `letter`: the class of an event, `K`, `E` or `m`.
    pub fn has(self, letter: u8) -> bool {
        self.0 >> (letter & 127) & 1 == 1
    }

    /// Tells whether nothing is published at all.
    pub fn is_off(self) -> bool {
        !self.has(b'K') && !self.has(b'E')
    }
}

impl Syntax<KeyspaceEvents> for Plain {
    fn read(&self, events: &mut KeyspaceEvents, text: &str) -> Outcome {
        let letters = text.replace('A', KeyspaceEvents::ALL);
        let known = |c| KeyspaceEvents::ALL.contains(c) || KeyspaceEvents::OTHERS.contains(c);
        if !letters.chars().all(known) {
            return Err("Invalid event class character. Use 'Ag$lshzxeKEtmdn'.".into());
        }
        events.0 = letters.bytes().fold(0, |set, letter| set | 1 << letter);
        Ok(())
    }

    fn show(&self, events: &KeyspaceEvents) -> String {
        let all = KeyspaceEvents::ALL.chars().chain(KeyspaceEvents::OTHERS.chars());
        let letters: String = all.filter(|&letter| events.has(letter as u8)).collect();
        letters.replace(KeyspaceEvents::ALL, "A")
    }
}
