//! The world as a simulated engine sees it: a clock, and a server that takes whatever MIGRATE sends.

use std::sync::Mutex;

use causeway_engine::{Engine, Host, ManualClock, Migration, Responder, Surroundings, Task};

pub struct SimulatedHost {
    pub clock: ManualClock,
    migration: Mutex<Option<Box<Migration>>>,
}

impl SimulatedHost {
    pub fn new(now_ms: u64) -> Self {
        Self { clock: ManualClock::new(now_ms), migration: Mutex::default() }
    }

    pub fn finish_migration(&self, engine: &mut Engine) {
        if let Some(migration) = self.migration.lock().unwrap().take() {
            let taken = migration.requests().map(|_| Ok(())).collect();
            engine.finish_migration(&migration, taken).expect("nothing has run in between");
        }
    }
}

impl Surroundings for SimulatedHost {
    fn now_us(&self) -> u64 {
        self.clock.now_us()
    }
}

impl Host for SimulatedHost {
    fn start(&self, task: Task, _: Responder) {
        if let Task::Migrate(migration) = task {
            *self.migration.lock().unwrap() = Some(migration);
        }
    }
}
