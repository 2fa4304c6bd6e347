"""Real leaks under real cgroup limits, each with a policy of little more than its target."""

from pathlib import Path

from host import LEAK, MIB, READ, UNITS, Json, Target, journal, read, run, show, start_service, wait_for, write

LEAKY_UNIT = f"{LEAK}MemoryMax=128M\nMemorySwapMax=0\n"
LIVES = 3
# Generous, for a guest that is starved of CPU.
LONGEST_LIFE = 200


def cgroup_number(unit: str, file: str) -> int:
    return int(read(f"/sys/fs/cgroup/system.slice/{unit}.service/{file}") or 0)


def assert_never_killed(unit: str) -> None:
    assert not [line for line in journal(f"--unit={unit}") if "oom" in line.lower()]


def a_two_line_policy_carries_a_leak_through_several_lives() -> None:
    target = Target.of_new_service("leaky", LEAKY_UNIT)
    assert len(target.path.read_text().splitlines()) == 2
    peaks: dict[int, float] = {}

    def has_lived_enough(status: Json) -> bool:
        peaks[status["pid"]] = max(peaks.get(status["pid"], 0), cgroup_number("leaky", "memory.current") / MIB)
        return bool(status["counts"]["done"] >= LIVES or status["counts"]["crashes"])

    target.wait_until(f"to live {LIVES} lives", has_lived_enough, LIVES * LONGEST_LIFE)
    lives = target.expect_endings(*["restart"] * LIVES)
    used = [round(peaks[life["pid"]]) for life in lives]
    print(f"lives of {[round(life['length_s']) for life in lives]} s reached {used} of 128 MiB")
    assert min(used) > 0.7 * 128, used
    assert_never_killed("leaky")
    assert show("leaky", "ActiveState") == "active"


def without_rejuvd_the_same_unit_is_killed() -> None:
    start_service("unprotected", LEAKY_UNIT)
    wait_for("the kill", lambda: not cgroup_number("unprotected", "pids.current"), 2 * LONGEST_LIFE)
    wait_for("systemd to name the cause", lambda: show("unprotected", "Result") == "oom-kill")


def m3_a_leak_that_is_swapped_out_is_caught() -> None:
    target = Target.of_new_service("swapping", f"{LEAK}MemoryHigh=24M\nMemoryMax=112M\nMemorySwapMax=112M\n")
    wait_for("most of the leak to be in swap", lambda: cgroup_number("swapping", "memory.swap.current") > 40 * MIB, 200)
    assert cgroup_number("swapping", "memory.current") < 32 * MIB
    target.wait_for_restarts(1, LONGEST_LIFE)
    target.expect_endings("restart")
    assert_never_killed("swapping")
    run("systemctl", "stop", "swapping")


def m4_a_full_page_cache_is_left_alone() -> None:
    target = Target.of_new_service("reading", f"{READ}MemoryMax=96M\n")
    wait_for("the cache to fill", lambda: cgroup_number("reading", "memory.current") > 90 * MIB, LONGEST_LIFE)
    full_at = target.status()["age_s"]
    status = target.wait_until("to live on", lambda status: status["age_s"] > full_at + 45)
    assert status["indicators"][0]["value"] < 24 * MIB, status
    assert status["indicators"][0]["trend"] != "leaking", status
    assert not target.results()
    run("systemctl", "stop", "reading")


def a_limit_is_inherited_from_the_slice() -> None:
    write(UNITS / "small.slice", "[Slice]\nMemoryMax=112M\nMemorySwapMax=0\n")
    target = Target.of_new_service("tenant", f"{LEAK}Slice=small.slice\nMemoryMax=512M\n")
    assert target.wait_until_watched()["indicators"][0]["limit"] == 112 * MIB
    target.wait_for_restarts(1, LONGEST_LIFE)
    target.expect_endings("restart")
    assert_never_killed("tenant")
    run("systemctl", "stop", "tenant")


def a_cgroup_glob_follows_a_container_to_its_next_name() -> None:
    write(
        Path("/usr/local/bin/replace-box"),
        "#!/bin/sh -e\nsystemctl stop 'box-*'\n"
        "systemd-run --unit=box-$$ -p MemoryMax=112M -p MemorySwapMax=0 python3 -IS /test/workload.py leak\n",
        0o755,
    )
    run("replace-box")
    target = Target("box", '[target]\ncgroup = "/system.slice/box-*.service"\n[action]\nrestart = ["replace-box"]\n')
    first = target.wait_until_watched()
    target.wait_for_restarts(1, LONGEST_LIFE)
    target.expect_endings("restart")
    assert target.wait_until_watched(instead_of=first["pid"])["indicators"][0]["limit"] == 112 * MIB
    run("systemctl", "stop", "box-*")


SIDE_BY_SIDE = [
    a_two_line_policy_carries_a_leak_through_several_lives,
    without_rejuvd_the_same_unit_is_killed,
    m3_a_leak_that_is_swapped_out_is_caught,
    m4_a_full_page_cache_is_left_alone,
    a_limit_is_inherited_from_the_slice,
    a_cgroup_glob_follows_a_container_to_its_next_name,
]
