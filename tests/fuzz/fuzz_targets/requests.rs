#![no_main]

libfuzzer_sys::fuzz_target!(init: causeway_fuzz::plant("requests", causeway_fuzz::seeds::requests), |input: &[u8]| {
    causeway_fuzz::targets::requests(input)
});
