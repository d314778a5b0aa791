//! Who this node is: its name, its address, its process, and the origins that it draws.

use crate::config::Config;
use crate::error::Refusal;
use crate::format::control::Applicant;
use crate::format::frame::Process;
use crate::tag::OriginId;

const MAX_NAME_BYTES: usize = 255;

pub struct Identity {
    name: String,
    name_is_default: bool,
    address: String,
    is_logged: bool,
    process: Process,
    origins_drawn: u64,
}

impl Identity {
    pub fn new(config: &Config, first_origin: OriginId) -> Self {
        Self {
            name: config.name.clone(),
            name_is_default: config.name_is_default,
            address: config.address.clone(),
            is_logged: config.logged,
            process: Process { started_ms: 0, id: first_origin.0 },
            origins_drawn: 0,
        }
    }

    pub fn name(&self) -> &str {
        &self.name
    }

    pub fn process(&self) -> Process {
        self.process
    }

    /// `known_as` is the name that other members have for this node. It wins unless the user gave
    /// one.
    pub fn start(&mut self, wall_ms: u64, known_as: Option<&str>) {
        self.process.started_ms = wall_ms;
        if let Some(name) = known_as.filter(|_| self.name_is_default) {
            name.clone_into(&mut self.name);
        }
    }

    /// Checks the name. `required` is the one that the node's group holds it to.
    pub fn check_name(&self, required: Option<&str>) -> Result<(), Refusal> {
        let name = &self.name;
        match required {
            _ if !is_valid_name(name) => Err(Refusal::new(format!(
                "the member name {name:?} must have 1 to 255 bytes and no control characters"
            ))),
            Some(stored) if stored != name => Err(Refusal::new(format!(
                "this directory belongs to the member {stored:?}, not {name:?}: \
                 start with that name, or with an empty directory"
            ))),
            _ => Ok(()),
        }
    }

    /// Describes this node under an origin that has never been used.
    pub fn new_applicant(&mut self) -> Applicant {
        // The step is odd, so the origins of one process never repeat.
        let offset = self.origins_drawn.wrapping_mul(0x9e37_79b9_7f4a_7c15);
        self.origins_drawn += 1;
        Applicant {
            origin: OriginId(self.process.id.wrapping_add(offset)),
            name: self.name.clone(),
            address: self.address.clone(),
            is_logged: self.is_logged,
        }
    }
}

/// A name appears in logs, in INFO and as a word of a command.
pub fn is_valid_name(name: &str) -> bool {
    (1..=MAX_NAME_BYTES).contains(&name.len()) && !name.contains(char::is_control)
}
