//! Maps that are refused.

use super::config;
use crate::rig::{plan, refusal};

#[test]
fn a_register_that_cannot_be_read_is_refused_at_the_line_of_its_mistake() {
    for (keys, cause) in [
        ("address = 65536", "65536 is outside 0 to 65535"),
        ("type = 'u32'\naddress = 65535", "its 2 registers run past the last address"),
        ("adress = 1", "did you mean `address`?"),
        ("address = 0\nscal = 1", "did you mean `scale`?"),
        ("address = 0\ntype = 'u24'", "\"u24\" is not known"),
        ("address = 0\ntable = 'coils'", "did you mean `coil`?"),
        ("address = 0\ntable = 'coil'\ntype = 'u32'", "coils are single bits"),
        ("address = 0\ntable = 'discrete'\nbit = 1", "discrete inputs are single bits"),
        ("address = 0\ntable = 'input'\nwritable = true", "input registers cannot be written"),
        ("address = 0\ntype = 'string'\nlength = 126", "1 to 125 registers"),
        ("address = 0\ntype = 'string'\nwritable = true\nlength = 124", "at most 123 registers"),
        ("address = 0\ntype = 'string'\nlength = 2\norder = 'cdab'", "a string is abcd, or badc"),
        ("address = 0\ntype = 'string'\nlength = 2\nunit = 'V'", "the value is text"),
        ("address = 0\nlength = 2", "only a string has a length"),
        ("address = 0\nbit = 16", "this type has the bits 0 to 15"),
        ("address = 0\ntype = 'f32'\nbit = 1", "the type is no whole number"),
        ("address = 0\nbit = 1\nscale = 2", "the value is ON or OFF"),
        ("address = 0\nscale = 0", "0 would make every value the same"),
        ("address = 0\nscale = nan", "is not a number"),
        ("address = 0\nscale = '0,1'", "write decimals with a point"),
        ("address = 0\nmax = 1\nmin = 2", "it is above max, 1"),
        ("address = 0\nmin = 70000", "no number that this type and scale can hold"),
        ("address = 0\nmax = 0.8\nmin = 0.2", "no number that this type and scale can hold"),
        ("address = 0\noptions = {}", "give 1 to 256"),
        ("address = 0\noptions = { -1 = 'a' }", "-1 is outside this type's 0 to 65535"),
        ("address = 0\noptions = { 0 = 'a', 1 = 'a' }", "two numbers are named \"a\""),
        ("address = 0\noptions = { 0 = 'None' }", "stands for no value"),
        ("address = 0\noptions = { 0 = 'a' }\nscale = 2", "with options the value is a name"),
        ("address = 0\ntype = 'u32'\nwrite_function = 6", "16 for several"),
        ("address = 0\nprecision = 16", "it is 0 to 15 decimals"),
        ("address = 0\ncategory = 'config'", "config needs writable = true"),
        ("address = 0\nname = \"a\\nb\"", "write one line"),
        ("address = 0\npoll = 5", "`poll`"),
        ("address = 0\npoll = 'never'", "it can also be \"once\""),
        ("address = 400101", "A manual's 400101 is address 100, with table = \"holding\""),
        ("type = 'u16'\naddress = [1, 3]", "it lists 2 registers, but the type takes 1"),
        ("address = []", "it lists 0 registers"),
        ("address = [1, 1]", "it lists a register twice"),
        ("address = [1, 3]\nwritable = true", "its registers are no neighbours"),
        ("address = 0\ntype = 'u32'\nscale_register = 1", "a register of the value itself"),
        ("address = 0\ntable = 'coil'\nscale_register = 1", "the value is ON or OFF"),
        ("address = 0\nbits = [5, 4]", "its lowest bit and its highest"),
        ("address = 0\nbits = [1, 2, 3]", "its lowest bit and its highest"),
        ("address = 0\nbits = [8, 16]", "this type has the bits 0 to 15"),
        ("address = 0\nbit = 1\nbits = [1, 2]", "keep one of the two"),
        ("address = 0\nbit = 1\nencoding = 'bcd'", "a single bit is only 0 or 1"),
        ("address = 0\ntype = 'f32'\nencoding = 'bcd'", "the type is no whole number"),
        ("address = 0\nencoding = 'gray'", "\"gray\" is not known"),
        ("address = 0\ninvalid = [65536]", "65536 does not fit; the highest here is 65535"),
        ("address = 0\ninvalid = [-32769]", "-32769 does not fit"),
        ("address = 0\nscale = 0.1\ninvalid = [-99.9]", "give it as the device does, unscaled"),
        ("address = 0\nvalid = [150, -50]", "the lowest reading and the highest"),
        ("address = 0\nbit = 1\nvalid = [0, 1]", "the value is ON or OFF"),
        ("address = 0\non = 1\noff = 1", "1 would be both on and off"),
        ("address = 0\nwritable = true\noff = [2, 1]", "ON would write 1, which is off"),
        ("address = 0\non = 0", "0 would be both on and off"),
        ("address = 0\non = []", "give a number"),
        ("address = 0\ntable = 'coil'\non = 2", "coils are single bits, so it is 0 or 1"),
        ("address = 0\nbits = [0, 1]\non = 4", "4 does not fit"),
        ("address = 0\noptions = { 0 = 'a' }\non = 1", "with options the value is a name"),
        ("address = 0\ntype = 'f32'\non = 1", "the type is no whole number"),
        ("address = 0\non = 1\nunit = 'V'", "the value is ON or OFF"),
        ("address = 0\ninvert = true", "only a coil, a discrete input, a flag or a bool"),
        ("address = 0\non = 2\ninvert = true", "`on` and `off` say which is which"),
        ("address = 0\nwrite_on = 256", "it needs writable = true"),
        ("address = 0\nwritable = true\nwrite_on = 3\nwrite_off = 3", "would both write 3"),
        ("address = 0\nwrite_address = 1", "it needs writable = true"),
        ("address = 0\nreadable = false", "neither read nor written"),
        ("address = 0\nwritable = true\nbit = 1\nreadable = false", "a read before each write"),
        ("address = 0\nwritable = true\nreadable = false\npoll = '1s'", "is never read"),
        ("address = 0\npress = 1\nwritable = false", "a button writes"),
        ("address = 0\npress = 1\nscale = 2", "it is a button"),
        ("address = 0\ntable = 'input'\npress = 1", "input registers cannot be written"),
        ("address = 0\nstep = 5", "it needs writable = true"),
        ("address = 0\nwritable = true\nstep = 0", "it must be above 0"),
        ("address = 0\nwritable = true\nscale = 0.2\nstep = 0.5", "counts in steps of 0.2"),
        ("address = 0\nicon = 'a pump'", "\"mdi:water-pump\""),
    ] {
        let message = refusal(&config(&format!("[device.dev.register.x]\n{keys}")));
        let line = format!("config.toml:{}: ", 7 + keys.lines().count());
        assert!(message.starts_with(&line) && message.contains(cause), "{keys}: {message}");
    }
}

#[test]
fn registers_may_overlap_unless_both_write_the_same_bit() {
    let map = |one: &str, other: &str, access: &str| {
        config(&format!(
            "register.a = {{ {one}, writable = true }}\nregister.b = {{ {other}, {access} }}"
        ))
    };
    assert_eq!(
        refusal(&map("address = 5", "address = 4, type = 'u32'", "writable = true")),
        "config.toml:8: register `b` (addresses 4 to 5) overlaps `a` (address 5) at \
         config.toml:7, and both write the same bits; check their addresses and types, or make \
         one of them read-only"
    );
    for (one, other) in [
        ("address = 0", "address = 0"),
        ("address = 0, table = 'coil'", "address = 0, table = 'coil'"),
        ("address = 0, bit = 1", "address = 0, bit = 1"),
        ("address = 0, bits = [0, 3]", "address = 0, bits = [3, 5]"),
        ("address = 0, type = 'u32', bit = 1", "address = 1, bit = 1"),
        ("address = 0, bit = 0", "address = 0, bit = 8, order = 'badc'"),
        ("address = 0", "address = 0, bit = 1"),
        ("address = 9, write_address = 0", "address = 0"),
    ] {
        let message = refusal(&map(one, other, "writable = true"));
        assert!(
            message.starts_with("config.toml:8: ") && message.contains("same bits"),
            "{message}"
        );
        assert!(plan(&map(one, other, "writable = false")).is_ok(), "{one}; {other}");
    }
    for (one, other) in [
        ("address = 0", "address = 0, table = 'coil'"),
        ("address = 0, bits = [0, 3]", "address = 0, bits = [4, 5]"),
        ("address = 0, type = 'u32', bit = 1", "address = 0, bit = 1"),
        ("address = 0, write_address = 1", "address = 0"),
        ("address = 0, press = 1", "address = 0, press = 2"),
    ] {
        assert!(plan(&map(one, other, "writable = true")).is_ok(), "{one}; {other}");
    }
}

#[test]
fn a_mistake_on_the_device_is_refused() {
    for (keys, cause) in [
        ("write_function = 5", "it is 6 or 16"),
        ("max_read = 0", "it is 1 to 2000"),
        ("template = 'sdm12'", "did you mean `sdm120`?"),
        ("template = 'maps/none.toml'", "there is no file \"maps/none.toml\""),
        ("register.result.address = 0", "cannot be named `result`"),
        ("register.x = { address = 0, type = 'string' }", "a string needs its length"),
        ("entity.x.name = 'X'", "has no entity `x`"),
    ] {
        let message = refusal(&config(keys));
        assert!(message.starts_with("config.toml:7: ") && message.contains(cause), "{message}");
    }
}

#[test]
fn a_device_needs_a_slave_address() {
    for (address, cause) in [
        ("address = 256", "`address`"),
        ("", "it is missing, but"),
        ("adress = 1", "did you mean `address`?"),
    ] {
        let message = refusal(&config("").replace("address = 1", address));
        assert!(message.contains(cause), "{message}");
    }
}

#[test]
fn a_device_has_a_limit_to_its_registers() {
    let map =
        |len| (0..len).map(|at| format!("register.r{at}.address = {at}\n")).collect::<String>();
    assert!(plan(&config(&map(2048))).is_ok());
    assert!(refusal(&config(&map(2049))).ends_with("has at most 2048 registers"));
}

#[test]
fn no_extreme_setting_causes_a_panic() {
    let numbers = ["1e308", "-1e308", "5e-324", "1e-19", "1e19", "0.3333333333333333", "-1"];
    for kind in ["u16", "i64", "u64", "f32", "f64"] {
        for (scale, other) in numbers.iter().flat_map(|one| numbers.map(|other| (one, other))) {
            for key in ["offset", "min", "max"] {
                let keys =
                    format!("address = 0, type = '{kind}', scale = {scale}, {key} = {other}");
                let error = plan(&config(&format!("register.x = {{ {keys} }}"))).err();
                assert!(error.is_none_or(|it| it.message.contains("no number that")), "{keys}");
            }
        }
    }
}

#[test]
fn fields_that_are_written_together_must_be_read_together() {
    let map = |b: &str| {
        config(&format!(
            "register.a = {{ address = 0, table = 'input', bit = 0, write_address = 5, writable = true }}
             register.b = {{ {b}, bit = 4, writable = true }}"
        ))
    };
    assert!(refusal(&map("address = 5")).contains("they are read in different places"));
    assert!(plan(&map("address = 0, table = 'input', write_address = 5")).is_ok());
}
