from hypnowatch.cli import options
from hypnowatch.cli.service import Brainflow, DataDir, Host, Intellivue, Lsl, Nats, bedside_settings, exit_now


def serve(
    lsl: Lsl = None,
    brainflow: Brainflow = None,
    intellivue: Intellivue = None,
    config: options.ConfigFile = None,
    host: Host = None,
    port: options.Port = None,
    data_dir: DataDir = None,
    nats: Nats = None,
    stager: options.Stager = None,
    clean: options.Clean = None,
    detect: options.Detect = None,
) -> None:
    """Monitor beds, and serve their dashboard. With no bed given, the dashboard helps to choose one."""
    from hypnowatch.cli.terminal import TerminalLog
    from hypnowatch.live.ward import Ward
    from hypnowatch.sources.lsl import network

    sources = {"lsl": lsl, "brainflow": brainflow, "intellivue": intellivue}
    processing = options.given(stager=stager, clean=clean, detect=options.names_in(detect))
    settings, named = bedside_settings(config, sources, processing, nats=nats, host=host, port=port, data_dir=data_dir)
    if settings.notify:
        from hypnowatch.notify.notifier import check_bed_names

        check_bed_names(settings, [bed.bed_name for bed in settings.beds])
    network.use_site_configuration()
    terminal = TerminalLog()
    ward = Ward(settings)  # which starts the search for streams, so that it runs while the rest is imported
    if settings.nats:
        from hypnowatch.station.uplink import Uplink

        ward.uplink = Uplink(ward, settings.nats)

    from hypnowatch.web.server import run

    first_run = None
    if not named:
        from hypnowatch.web.setup import FirstRun

        first_run = FirstRun(ward)
    run(ward, settings, terminal.statuses, first_run=first_run)
    exit_now(terminal)
