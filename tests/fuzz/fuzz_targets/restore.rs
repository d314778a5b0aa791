#![no_main]

libfuzzer_sys::fuzz_target!(init: causeway_fuzz::plant("restore", causeway_fuzz::seeds::restore), |input: &[u8]| {
    causeway_fuzz::targets::restore(input)
});
