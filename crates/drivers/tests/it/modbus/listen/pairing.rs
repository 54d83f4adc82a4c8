//! A reply is taken only for the request that it answers.

use bus2mqtt_sim::Line;

use super::{A_AND_B, Bench, IS_230, IS_9999, READ_A, READ_B, config, frame};
use crate::rig::pass;

#[tokio::test(start_paused = true)]
async fn an_unanswered_request_does_not_take_the_reply_to_the_next() {
    for unanswered in ["02 03 00 00 00 01", "01 04 00 00 00 01", "01 03 00 00 00 02", READ_B] {
        let bench = Bench::start(A_AND_B).await;
        bench.frames(&[unanswered]).await;
        pass(200).await;
        bench.frames(&[READ_B, IS_9999]).await;
        assert_eq!(bench.values("a b"), "- 9999", "{unanswered}");
    }
}

#[tokio::test(start_paused = true)]
async fn the_reply_to_a_damaged_request_is_not_taken_for_an_older_one() {
    let request = frame(READ_B);
    let mut damaged: Vec<_> = (3..8).map(|len| request[..len].to_vec()).collect();
    for bit in 0..64 {
        let mut flipped = request.clone();
        flipped[bit / 8] ^= 1 << (bit % 8);
        damaged.push(flipped);
    }
    damaged.push(vec![0; 8]);
    for bytes in damaged {
        let bench = Bench::start(A_AND_B).await;
        bench.frames(&[READ_A]).await;
        pass(100).await;
        bench.bytes(&bytes).await;
        bench.frames(&[IS_9999]).await;
        pass(3000).await;
        assert_eq!(bench.values("a b"), "- -", "{bytes:02X?}");
        bench.frames(&[READ_A, IS_230]).await;
        assert_eq!(bench.values("a b"), "230 -", "{bytes:02X?}");
    }
}

#[tokio::test(start_paused = true)]
async fn a_reply_after_the_timeout_counts_only_if_the_timeout_is_raised() {
    for (timeout, shown) in [("500ms", "-"), ("1s", "230")] {
        let toml = config(A_AND_B).replacen("port", &format!("timeout = '{timeout}'\nport"), 1);
        let bench = Bench::start_on(&toml, Line::new(Some(9600))).await;
        bench.frames(&[READ_A]).await;
        pass(700).await;
        bench.frames(&[IS_230]).await;
        assert_eq!(bench.values("a"), shown);
    }
}

#[tokio::test(start_paused = true)]
async fn a_second_reply_or_one_behind_a_stranger_is_not_taken() {
    let bench = Bench::start(A_AND_B).await;
    bench.frames(&[READ_A, IS_230, IS_9999]).await;
    bench.frames(&[READ_A, "02 03 02 00 01", IS_9999]).await;
    assert_eq!(bench.values("a b"), "230 -");
}

#[tokio::test(start_paused = true)]
async fn a_reopened_port_ends_the_pairing() {
    let bench = Bench::start_on(&config(A_AND_B), Line::new(Some(9600)).over_tcp()).await;
    bench.frames(&[READ_A]).await;
    // Another client takes the gateway's place and leaves, and the gateway connects again at once.
    let (servers_end, _) = tokio::io::duplex(1);
    bench.line.serve(servers_end).await.unwrap();
    pass(150).await;
    bench.frames(&[IS_9999]).await;
    assert_eq!((bench.values("a"), bench.rig.status().bytes_received), ("-".into(), 15));
    bench.frames(&[READ_A, IS_230]).await;
    assert_eq!(bench.values("a"), "230");
}

#[tokio::test(start_paused = true)]
async fn a_late_reply_is_in_doubt_once_the_master_has_moved_on_to_a_read_of_the_same_size() {
    for masters_timeout in [100, 500, 1000] {
        let bench = Bench::start(A_AND_B).await;
        bench.frames(&[READ_A]).await;
        pass(masters_timeout).await;
        // The master takes the late reply for the new one's, and is then one behind.
        bench.frames(&[READ_B, IS_230, READ_A, IS_9999, IS_230]).await;
        assert_eq!(bench.values("a b"), "- -", "{masters_timeout}");
        pass(1500).await;
        bench.frames(&[READ_A, IS_230, READ_B, IS_9999]).await;
        assert_eq!(bench.values("a b"), "230 9999", "{masters_timeout}");
    }
}

#[tokio::test(start_paused = true)]
async fn a_late_reply_of_another_unit_leaves_the_next_read_alone() {
    let bench = Bench::start(A_AND_B).await;
    bench.frames(&["02 03 00 00 00 01"]).await;
    pass(200).await;
    bench.frames(&[READ_A, "02 03 02 27 0F", IS_230]).await;
    assert_eq!((bench.values("a"), bench.rig.status().late_replies), ("230".into(), 1));
}

#[tokio::test(start_paused = true)]
async fn the_doubt_after_one_lost_reply_ends_though_the_master_never_pauses() {
    let bench = Bench::start(A_AND_B).await;
    bench.frames(&[READ_A]).await;
    pass(200).await;
    // About two seconds.
    for _ in 0..22 {
        bench.frames(&[READ_B, IS_9999, READ_A, IS_230]).await;
    }
    assert_eq!(bench.values("a b"), "230 9999");
}

#[tokio::test(start_paused = true)]
async fn a_damaged_reply_gives_no_value_and_puts_no_other_in_doubt() {
    let bench = Bench::start(A_AND_B).await;
    let mut damaged = frame(IS_230);
    damaged[4] ^= 0x10;
    bench.frames(&[READ_A]).await;
    bench.bytes(&damaged).await;
    bench.frames(&[READ_B, IS_9999]).await;
    pass(400).await;
    assert_eq!(bench.values("a b"), "- 9999");
}

#[tokio::test(start_paused = true)]
async fn stray_bytes_around_each_frame_do_no_harm() {
    for stray in [0x00, 0xFF] {
        let bench = Bench::start(A_AND_B).await;
        // With a 00 behind it, the last reply is a valid request for 48 registers.
        for hex in [READ_A, IS_230, READ_B, "01 03 02 1D 00"] {
            bench.bytes(&[&[stray], &frame(hex)[..], &[stray]].concat()).await;
        }
        assert_eq!(bench.values("a b"), "230 7424", "{stray}");
    }
}

#[tokio::test(start_paused = true)]
async fn a_reply_that_is_also_a_valid_request_gives_its_value() {
    let bench = Bench::start("register.c = { address = 0, table = 'coil' }").await;
    // As a request, it reads 5 coils from 0x0301.
    bench.frames(&["01 01 00 00 00 18", "01 01 03 01 00 05"]).await;
    assert_eq!(bench.values("c"), "ON");

    // A reply whose CRC ends in 00 is a request without that byte, however the bytes arrive.
    let reply_with = |number: u16| frame(&format!("01 03 04 00 00 {number:04X}"));
    let number = (0x0100..0x7E00).find(|number| reply_with(*number)[8] == 0).unwrap();
    for piece_len in [1, 8, 9] {
        let bench = Bench::start("register.a = { address = 0, type = 'u32' }").await;
        bench.frames(&["01 03 00 00 00 02"]).await;
        for piece in reply_with(number).chunks(piece_len) {
            bench.line.inject(piece);
            pass(2).await;
        }
        pass(500).await;
        assert_eq!(bench.values("a"), number.to_string(), "{piece_len}");
    }
}

#[tokio::test(start_paused = true)]
async fn a_request_that_is_also_a_valid_reply_gives_no_value() {
    let coils = ("register.a = { address = 0x300, table = 'coil' }", "01 01 03 00 00 18", &[][..]);
    let words = ("register.a = { address = 0x400, type = 'u32' }", "01 03 04 00 00 02", &[0][..]);
    for (keys, request, stray) in [coils, words] {
        let next_request = request.replacen("00 00", "20 00", 1);
        let bench = Bench::start(keys).await;
        // The device is dead. The master asks again at once, and then moves on after its timeout.
        for (hex, wait) in [(request, 0), (request, 200), (&next_request, 200), (request, 3000)] {
            bench.bytes(&[&frame(hex), stray].concat()).await;
            pass(wait).await;
        }
        assert_eq!(bench.values("a"), "-", "{request}");
        assert_eq!(bench.reads().iter().map(|read| read.requests).collect::<Vec<_>>(), [3, 1]);
    }
}

#[tokio::test(start_paused = true)]
async fn a_request_that_begins_like_a_whole_reply_is_still_heard() {
    let toml = config("register.a.address = 0x02B0").replace("address = 1", "address = 4");
    let bench = Bench::start_on(&toml, Line::new(Some(9600))).await;
    // Its first seven bytes are the reply to a read of one register.
    let request = frame("04 03 02 B0 00 01");
    assert_eq!(request[..7], frame("04 03 02 B0 00"));
    for piece in request.chunks(7) {
        bench.bytes(piece).await;
    }
    bench.frames(&["04 03 02 00 E6"]).await;
    assert_eq!(bench.values("a"), "230");
}

#[tokio::test(start_paused = true)]
async fn a_burst_that_overflows_the_queue_gives_no_false_value() {
    let bench = Bench::start_on(&config(A_AND_B), Line::new(None)).await;
    let round = [READ_A, IS_230, READ_B, IS_9999].map(frame).concat();
    for extra_frames in 0..4 {
        let mut burst = frame("02 06 00 00 00 01").repeat(extra_frames);
        burst.extend(round.repeat(500));
        bench.line.inject(&burst);
        pass(10).await;
        bench.frames(&[IS_9999]).await;
        assert!(["230", "-"].contains(&&*bench.values("a")), "{}", bench.values("a"));
    }
    pass(3000).await;
    bench.bytes(&round).await;
    assert_eq!(bench.values("a b"), "230 9999");
}
