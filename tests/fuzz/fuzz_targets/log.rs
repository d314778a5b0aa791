#![no_main]

libfuzzer_sys::fuzz_target!(init: causeway_fuzz::plant("log", causeway_fuzz::seeds::log), |input: &[u8]| {
    causeway_fuzz::targets::log(input)
});
