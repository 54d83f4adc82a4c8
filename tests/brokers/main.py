"""Start it with ./run."""

import access
import addresses
import base_topic
import cluster
import faults
import limits
import nats
import security

from support.checks import run

run(
    security.a_password_is_used_and_a_wrong_one_is_named,
    security.tls_verifies_both_sides,
    faults.field_fault_18_a_retained_command_is_ignored,
    faults.field_fault_19_everything_returns_with_the_broker,
    faults.field_fault_21_large_messages_cost_no_connection,
    faults.field_fault_28_a_shared_id_or_state_folder_is_named,
    faults.a_flood_of_commands_gets_one_result_each,
    access.a_denial_is_named_and_nothing_is_lost,
    access.a_broker_that_hangs_up_over_a_denial_loses_no_event,
    access.a_denied_will_leaves_the_old_status,
    access.denied_events_and_values_are_noticed_apart,
    access.a_list_that_lets_us_write_but_not_read_still_works,
    access.discovery_need_not_be_readable,
    base_topic.a_prescribed_base_topic_carries_everything,
    base_topic.a_new_base_topic_leaves_nothing_behind,
    base_topic.an_old_base_topic_that_is_denied_costs_no_service,
    base_topic.two_gateways_with_one_base_topic_are_named,
    limits.a_message_that_is_too_large_is_named_and_left_out,
    limits.a_message_that_is_dropped_in_silence_is_named_with_its_size,
    limits.a_broker_that_retains_nothing_is_named_and_used,
    addresses.a_good_address_behind_four_dead_ones_is_reached,
    nats.nats_carries_readings_commands_the_will_and_retained_state,
    cluster.two_gateways_outlive_a_node_of_a_cluster,
)
