//! What a lone master answers, until the replica has these methods itself.

pub(crate) trait Lone {
    fn write_refusal(&self) -> Option<crate::Error> {
        None
    }
    fn replication_bytes(&self) -> usize {
        0
    }
    fn heard_ms(&self, now_ms: u64) -> u64 {
        now_ms
    }
    fn set_unreclaimed_bytes(&self, _bytes: u64) {}
    fn does_chores(&self) -> bool {
        true
    }
    fn store_mut(&self) -> causeway_polog::Store {
        causeway_polog::Store::new([0; 4])
    }
}

impl Lone for crate::replica::Replica {}
