//! The socket, who may connect, and the limits.

use std::net::{Ipv4Addr, Ipv6Addr};
use std::time::Duration;

use tokio::io::AsyncWriteExt;
use tokio::net::TcpStream;

use super::{Bench, Client, LEVEL, READ_LEVEL, configuration, frame, free_port, take_port, until};
use crate::fixture::pass;

#[tokio::test]
async fn a_request_may_come_in_any_split_and_before_a_half_close() {
    let bench = Bench::start("").await;
    let mut client = bench.client().await;
    client.0.set_nodelay(true).unwrap();
    for byte in frame(1, &READ_LEVEL) {
        pass(2).await;
        client.send(&[byte]).await;
    }
    client.0.shutdown().await.unwrap();
    assert_eq!(client.receive().await, (1, LEVEL.to_vec()));
    assert!(client.is_dropped().await);
}

#[tokio::test]
async fn a_bad_header_ends_the_connection() {
    let bench = Bench::start("").await;
    for header in [[0, 1, 0, 1, 0, 6], [0, 1, 0, 0, 0, 1], [0, 1, 0, 0, 0, 255]] {
        let mut client = bench.client().await;
        client.send(&header).await;
        assert!(client.is_dropped().await, "{header:?}");
    }
}

#[tokio::test]
async fn a_seventeenth_client_is_turned_away_until_one_leaves() {
    let bench = Bench::start("").await;
    let mut clients = Vec::new();
    for _ in 0..16 {
        clients.push(bench.client().await);
    }
    assert!(bench.client().await.is_dropped().await);
    let mut last = clients.pop().unwrap();
    assert_eq!(last.ask(&READ_LEVEL).await, LEVEL);
    last.0.shutdown().await.unwrap();
    assert!(last.is_dropped().await);
    assert_eq!(bench.client().await.ask(&READ_LEVEL).await, LEVEL);
}

#[tokio::test]
async fn a_seventeenth_request_is_refused_at_once() {
    let bench = Bench::start("").await;
    let mut client = bench.client().await;
    let requests: Vec<u8> = (0..17).flat_map(|id| frame(id, &READ_LEVEL)).collect();
    client.send(&requests).await;
    assert_eq!(client.receive().await, (16, vec![1, 0x83, 6]));
    assert_eq!(client.receive().await, (0, LEVEL.to_vec()));
}

#[tokio::test]
async fn an_idle_client_is_dropped_after_two_minutes() {
    let bench = Bench::start("").await;
    let mut client = bench.client().await;
    assert_eq!(client.ask(&READ_LEVEL).await, LEVEL);
    tokio::time::pause();
    tokio::time::advance(Duration::from_secs(121)).await;
    tokio::time::resume();
    assert!(client.is_dropped().await);
}

#[tokio::test]
async fn only_the_listed_addresses_may_connect() {
    let list = "bus.line.share_with = ['127.0.0.4/30', '::ffff:127.0.0.9', '::/0']";
    let bench = Bench::start(list).await;
    for host in [4, 7, 9] {
        let mut client = Client::connect(Ipv4Addr::new(127, 0, 0, host), bench.port).await;
        assert_eq!(client.ask(&READ_LEVEL).await, LEVEL);
    }
    for host in [1, 3, 8] {
        let mut client = Client::connect(Ipv4Addr::new(127, 0, 0, host), bench.port).await;
        assert!(client.is_dropped().await, "{host}");
    }
}

#[tokio::test]
async fn a_listener_on_ipv6_admits_this_machine_or_the_listed_networks() {
    let mut bench = Bench::start("").await;
    for (list, is_admitted) in [
        ("", true),
        ("bus.line.share_with = ['::1']", true),
        ("bus.line.share_with = ['::/127']", true),
        ("bus.line.share_with = ['::2/127', 'fd00::/8']", false),
        ("bus.line.share_with = ['0.0.0.0/0']", false),
    ] {
        let port = free_port();
        bench.running.reload_with(&configuration(port, list).replace("127.0.0.1", "[::1]")).await;
        until("the tank is online", || bench.is_online()).await;
        let stream = TcpStream::connect((Ipv6Addr::LOCALHOST, port)).await;
        let mut client = Client(stream.expect("this test needs the address ::1"));
        if is_admitted {
            assert_eq!(client.ask(&READ_LEVEL).await, LEVEL, "{list}");
        } else {
            assert!(client.is_dropped().await, "{list}");
        }
    }
}

#[tokio::test]
async fn a_port_that_is_in_use_is_a_problem_until_it_is_free() {
    let (listener, port) = take_port();
    let bench = Bench::start_on(port, "").await;
    let problem = bench.running.problem();
    assert!(problem.contains(&format!("cannot listen on 127.0.0.1:{port}")), "{problem}");
    drop(listener);
    until("the problem ends", || bench.running.hub.problems().is_empty()).await;
    assert_eq!(bench.client().await.ask(&READ_LEVEL).await, LEVEL);
}

#[tokio::test]
async fn a_reload_listens_again_on_the_same_port_or_another() {
    let mut bench = Bench::start("").await;
    for (port, more) in [(bench.port, "bus.line.retries = 1"), (free_port(), "")] {
        let mut client = bench.client().await;
        assert_eq!(client.ask(&READ_LEVEL).await, LEVEL);
        bench.running.reload_with(&configuration(port, more)).await;
        bench.port = port;
        assert!(client.is_dropped().await);
        until("the tank is online", || bench.is_online()).await;
        assert_eq!(bench.running.hub.problems(), Vec::<String>::new());
    }
    assert_eq!(bench.client().await.ask(&READ_LEVEL).await, LEVEL);
}
