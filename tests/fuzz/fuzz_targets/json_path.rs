#![no_main]

libfuzzer_sys::fuzz_target!(init: causeway_fuzz::plant("json_path", causeway_fuzz::seeds::json_path), |input: &[u8]| {
    causeway_fuzz::targets::json_path(input)
});
