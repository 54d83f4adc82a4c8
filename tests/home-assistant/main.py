"""Start it with ./run."""

import demo
import fahrenheit
import odd

from support.checks import run

run(
    demo.the_demo_in_home_assistant,
    odd.odd_values_classes_and_removals,
    fahrenheit.a_set_point_in_fahrenheit_is_rounded_to_its_step,
)
