//! Switches of each kind, and devices that reboot, return or refuse.

use bus2mqtt_sim::aquarium::Controller;
use bus2mqtt_sim::bhm::Module;
use bus2mqtt_sim::modbus::Table;

use super::{
    BY_LEVEL, FIRST_HOUR, control, control_of, recording_site, skip_first_hour, switch_commands,
};
use crate::fixture::{AQUARIUM, DEVICES, Site, is_on, one_poll, pass};

#[tokio::test(start_paused = true)]
async fn a_device_that_reboots_gets_its_state_even_if_it_never_showed_as_offline() {
    for outage_millis in [1100, 2500, 60_000] {
        let site = Site::new();
        let gateway = site.start(&control(FIRST_HOUR)).await;
        pass(3000).await;
        site.board.set_powered(false);
        pass(outage_millis).await;
        site.board.set_powered(true);
        assert!(!site.is_on());
        pass(7000).await;
        assert!(site.is_on(), "after {outage_millis} ms");
        assert_eq!(gateway.shown("c/status"), "on: within its schedule");
    }
}

#[tokio::test(start_paused = true)]
async fn a_board_that_is_told_to_reboot_gets_its_state() {
    let site = Site::new();
    let gateway = site.start(&control(FIRST_HOUR)).await;
    gateway.call("pumps", "reboot", r#"{"confirm":true}"#).await.unwrap();
    assert!(!site.is_on());
    pass(7000).await;
    assert!(site.is_on());
}

#[tokio::test(start_paused = true)]
async fn after_an_outage_a_persons_off_is_restored_but_not_their_on() {
    for (level, payload) in [(70, "OFF"), (40, "ON")] {
        let site = Site::new();
        site.set_level(level);
        let gateway = site.start(&control(BY_LEVEL)).await;
        gateway.set(payload).await.unwrap();
        site.board.set_powered(false);
        pass(20_000).await;
        site.board.set_powered(true);
        site.switch_by_hand(payload == "OFF");
        pass(10_000).await;
        assert!(!site.is_on(), "{payload}");
    }
}

#[tokio::test(start_paused = true)]
async fn a_persons_on_stands_through_an_outage_that_leaves_the_output_on() {
    let site = Site::new();
    let gateway = site.start(&control(BY_LEVEL)).await;
    gateway.set("ON").await.unwrap();
    site.lines[0].set_plugged(false);
    pass(20_000).await;
    site.lines[0].set_plugged(true);
    pass(20_000).await;
    assert!(site.is_on());
}

#[tokio::test(start_paused = true)]
async fn a_device_that_refuses_is_asked_ever_more_seldom_and_reported() {
    let site = recording_site();
    site.board.with(|board| board.quirks.refuses_changes = true);
    let gateway = site.start(&control(FIRST_HOUR)).await;
    pass(300_000).await;
    let commands = switch_commands(&site);
    assert!((10..20).contains(&commands), "{commands}");
    assert!(gateway.shown("c/status").starts_with("waiting: pumps/relay_1 should be ON, but "));
    assert!(gateway.problem().contains("cannot switch pumps/relay_1"));
    site.board.with(|board| board.quirks.refuses_changes = false);
    pass(31_000).await;
    assert!(site.is_on());
    assert_eq!(gateway.hub.problems(), [""; 0]);
}

#[tokio::test(start_paused = true)]
async fn a_switch_that_is_never_read_is_written_on_each_change_and_after_an_outage() {
    let site = Site::new();
    let word = || site.tank.with(|tank| tank.get(Table::Holding, 1, 1)).map(|words| words[0]);
    let set_word = |word| site.tank.with(|tank| tank.set(Table::Holding, 1, &[word]));
    set_word(0);
    let valve = "device.tank.register.valve = \
                 { address = 1, type = 'bool', writable = true, readable = false }\n";
    let control = control_of("c", "tank/valve", FIRST_HOUR);
    let _gateway = site.start_with(&format!("{DEVICES}{valve}{control}")).await;
    assert_eq!(word(), Some(1));
    set_word(7);
    pass(60_000).await;
    assert_eq!(word(), Some(7), "it is written again for no reason");

    for outage_millis in [3000, 30_000] {
        site.tank.set_powered(false);
        pass(outage_millis).await;
        site.tank.set_powered(true);
        set_word(0);
        pass(15_000).await;
        assert_eq!(word(), Some(1), "after {outage_millis} ms");
    }
    skip_first_hour(&site).await;
    assert_eq!(word(), Some(0));
}

#[tokio::test(start_paused = true)]
async fn an_aquariums_socket_follows_its_control_and_a_press_on_the_panel_stands() {
    let site = Site::new();
    let controller = site.lines[2].attach(Controller::example());
    let is_socket_on = || controller.with(|controller| controller.is_on(4));
    let control = control_of("c", "fish_tank/switch_4", BY_LEVEL);
    let gateway = site.start(&format!("{AQUARIUM}{control}")).await;
    pass(15_000).await;
    site.set_level(70);
    pass(15_000).await;
    assert!(is_socket_on());
    controller.set_powered(false);
    pass(60_000).await;
    controller.set_powered(true);
    pass(60_000).await;
    assert!(is_socket_on());

    controller.with(|controller| controller.press_switch(4, false));
    pass(30_000).await;
    assert!(!is_socket_on());
    assert_eq!(gateway.shown("c/status"), "manual: a person switched it off");
}

#[tokio::test(start_paused = true)]
async fn a_bhm_light_gets_its_state_when_it_registers_and_again_after_a_reboot() {
    let site = Site::new();
    let light = site.lines[2].attach(Module::example_light(0x2a00_1167));
    let bus = "bus.greenhouse = { port = '/spare', protocol = 'bhm' }\n\
               device.lamp = { bus = 'greenhouse', serial = '2a001167' }\n";
    let _gateway = site.start(&format!("{bus}{}", control_of("c", "lamp/light", FIRST_HOUR))).await;
    pass(70_000).await;
    assert!(is_on(&light, "light"));
    light.set_powered(false);
    light.set_powered(true);
    light.with(|light| light.set_output(bus2mqtt_sim::bhm::Output { on: false, level: 50 }));
    pass(70_000).await;
    assert!(is_on(&light, "light"));
    skip_first_hour(&site).await;
    one_poll().await;
    assert!(!is_on(&light, "light"));
}

#[tokio::test(start_paused = true)]
async fn a_name_that_only_the_device_can_confirm_is_reported_if_it_does_not_appear() {
    let site = Site::new();
    let bus = "bus.greenhouse = { port = '/spare', protocol = 'bhm' }\n\
               device.lamp = { bus = 'greenhouse', serial = '2a001167' }\n";
    let gateway = site.start(&format!("{bus}{}", control_of("c", "lamp/light", FIRST_HOUR))).await;
    pass(6000).await;
    let problems = gateway.hub.problems();
    let expected = "control c names lamp/light, which has not appeared";
    assert!(problems.iter().any(|problem| problem.starts_with(expected)), "{problems:?}");
}
