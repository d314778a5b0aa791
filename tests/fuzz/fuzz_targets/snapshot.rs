#![no_main]

libfuzzer_sys::fuzz_target!(init: causeway_fuzz::plant("snapshot", causeway_fuzz::seeds::snapshot), |input: &[u8]| {
    causeway_fuzz::targets::snapshot(input)
});
