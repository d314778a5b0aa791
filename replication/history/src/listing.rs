//! Lists the messages of a log, without applying them.

use causeway_trcb::Corrupt;

use crate::data::{Data, Mode};
use crate::moment::Moment;
use crate::playback::{Part, Playback};

pub struct Listing(Playback);

pub enum Entry<'a> {
    /// The payload is a batch of operations.
    Message { at: Moment, member: &'a str, payload: &'a [u8] },
    /// The data was replaced with a peer's, which holds writes that the log does not.
    Transfer { at: Moment },
}

impl Default for Listing {
    fn default() -> Self {
        Self(Playback::new(Data::new(Mode::Ignore, [0; 4])))
    }
}

impl Listing {
    /// Shows `visit` what the next part holds. A snapshot's chunks may be left out.
    pub fn read(&mut self, part: Part, visit: &mut dyn FnMut(Entry)) -> Result<(), Corrupt> {
        let had_started = self.start().is_some();
        let transferred = self.0.read(part, &mut |_, member, message| {
            let at = Moment::of(message.tag.time);
            visit(Entry::Message { at, member, payload: message.payload });
        })?;
        if transferred.is_some() && had_started {
            visit(Entry::Transfer { at: self.0.end() });
        }
        Ok(())
    }

    /// Returns the earliest moment that can be rebuilt from these parts, once that is known.
    pub fn start(&self) -> Option<Moment> {
        self.0.start()
    }
}
