#![no_main]

libfuzzer_sys::fuzz_target!(init: causeway_fuzz::plant("peer_frames", causeway_fuzz::seeds::peer_frames), |input: &[u8]| {
    causeway_fuzz::targets::peer_frames(input)
});
