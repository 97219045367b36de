from hypnowatch.cli import options
from hypnowatch.cli.service import DataDir, Host, Nats, exit_now, service_values
from hypnowatch.errors import InputError


def station(
    nats: Nats = None,
    config: options.ConfigFile = None,
    host: Host = None,
    port: options.Port = None,
    data_dir: DataDir = None,
) -> None:
    """Serve one dashboard for the beds of many machines."""
    from hypnowatch.cli.terminal import TerminalLog
    from hypnowatch.config.loading import Config, validated
    from hypnowatch.station.station import Station
    from hypnowatch.web.server import run

    values = service_values(config, nats=nats, host=host, port=port, data_dir=data_dir)
    settings = validated(Config, values, where="The command line")
    if settings.nats is None:
        raise InputError("A station needs NATS. Give --nats URL, or url under [nats] in the configuration.")
    terminal = TerminalLog()
    desk = Station(settings.nats, settings.alarms)
    run(desk, settings, terminal.statuses, claims=desk.claims)
    exit_now(terminal)
