from itertools import islice

from hypnowatch_models.metrics import Agreement
from tests.support import data
from tests.support.processes import first


def test_the_example_configuration_follows_real_sleep_through_rotation_and_a_lead_coming_off(start, tmp_path):
    eeg_uv, rate_hz = data.signal("sleep/nights/ucddb018.edf")
    example = (data.ROOT / "deploy/ixtrend.toml").read_text().replace("= 125", f"= {rate_hz}")
    (tmp_path / "c.toml").write_text(example)
    (tmp_path / "exports").mkdir()
    service = start("serve", "--config", "c.toml")
    size = round(30 * rate_hz)
    with service.events(bed="Bed 1", after=0) as events:
        stages = []
        for part, epochs in enumerate((range(40), range(40, 80))):
            rows = (
                f"{1000 * n / rate_hz:.1f};{eeg_uv[n]:.2f};{eeg_uv[n] * (n < 78 * size):.2f};60\r\n".replace(".", ",")
                for n in range(epochs.start * size, epochs.stop * size)
            )
            with (tmp_path / f"exports/bed1 part {part}.csv").open("w", encoding="utf-16", newline="") as file:
                file.write("Time;EEG1;EEG2;HF\r\n")
                # A file counts once it is seen to grow, so rows are added until the bed has taken it up.
                begun_s = service.bed()["t"]
                while service.bed()["t"] == begun_s:
                    file.write(next(rows))
                    file.flush()
                file.writelines(rows)
            stages += [
                first(events, type="stage", epoch=epoch)["stage"] for epoch in islice(epochs, 38 if part else 40)
            ]
        alarm = first(events, type="alarm", state="escalated")
    assert (alarm["channel"], alarm["kind"], round(alarm["since"])) == ("C4-M1", "flat", 78 * 30)
    assert Agreement.between(data.scored_stages("ucddb018")[:78], data.indices(stages)).accuracy > 0.7
    assert service.interrupt() == 0
