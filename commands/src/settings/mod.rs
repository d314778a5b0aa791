//! Every setting, under Redis's name where Redis has one.

#[derive(Clone, Debug)]
pub struct Settings {
    pub proto_max_bulk_len: usize,
    pub hll_sparse_max_bytes: usize,
}

impl Default for Settings {
    fn default() -> Self {
        Self { proto_max_bulk_len: 512 << 20, hll_sparse_max_bytes: 3000 }
    }
}
