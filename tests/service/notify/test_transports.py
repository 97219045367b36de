import socket

import pytest
from apprise.plugins.discord import NotifyDiscord
from apprise.plugins.pushover import NotifyPushover

from hypnowatch.config.notify import NotifySettings
from hypnowatch.events import StageAlertEvent
from hypnowatch.notify.apprise import _PRIORITIES, _service, open_recipients
from hypnowatch.notify.messages import Loudness
from hypnowatch.notify.mqtt import MqttPublisher
from hypnowatch.notify.transport import attempt
from tests.support.paging import Pager
from tests.support.services import Mqtt5Broker, PushServices

KEY = "a" * 30
pytestmark = pytest.mark.filterwarnings("ignore:'imghdr' is deprecated")  # Apprise's mail plugin imports it


@pytest.fixture
def services(opened, monkeypatch):
    services = opened(PushServices())
    # These two have no setting for their host.
    monkeypatch.setattr(NotifyPushover, "notify_url", f"http://{services.address}/1/messages.json")
    monkeypatch.setattr(NotifyDiscord, "notify_url", f"http://{services.address}/api/webhooks")
    return services


def page_clearing_and_stage_alert(leads=("C4",)):
    pager = Pager()
    for state in ("escalated", "cleared"):
        for lead in leads:
            pager.alarm(lead, state)
        pager.advance(10)
    pager.publish(StageAlertEvent(t=0, stage="R", lasted_s=300, message="REM for 5 min."))
    pager.advance(1)
    return pager.received


@pytest.mark.parametrize(
    ("url", "priorities"),
    [
        ("ntfy://{}/lab", [5, 2, 3]),
        ("ntfy://{}/lab?priority=high", [4, 2, 4]),
        ("gotify://{}/token", [10, 3, 5]),
        ("gotify://{}/token?priority=8", [8, 3, 8]),
        (f"pover://{KEY}@{KEY}", [1, -1, 0]),
        (f"pover://{KEY}@{KEY}?sound=siren&priority=emergency", [2, -1, 2]),
    ],
)
def test_an_urgent_alarm_wakes_unless_the_url_says_otherwise_and_its_clearing_is_quiet(services, url, priorities):
    (send,) = open_recipients(NotifySettings(apprise=url.format(services.address)))
    for message in page_clearing_and_stage_alert():
        send(message)
    assert [message["priority"] for message in services.taken] == priorities


OTHER_SERVICES = [
    "bark://host.invalid/device",
    f"ilert://{KEY}",
    f"join://{'a' * 32}/{'b' * 32}",
    f"opsgenie://{KEY}/@user",
    "pagertree://int_abcdefghijk",
    f"prowl://{'a' * 40}",
    f"psafers://{'a' * 20}",
    f"tgram://123456789:{'a' * 35}/1234",
]


def test_apprise_understands_the_priorities_of_the_other_services():
    """Nothing is sent. Apprise writes the priority that it has understood back into the URL."""
    plugins = {"NotifyNtfy", "NotifyGotify", "NotifyPushover"}
    for url in OTHER_SERVICES:
        (recipient,) = open_recipients(NotifySettings(apprise=url))
        waking, quiet = (_service(recipient._url_at(loudness), None) for loudness in (Loudness.WAKING, Loudness.QUIET))
        assert waking.url() != quiet.url(), url
        plugins.add(type(waking).__name__)
    assert plugins == set(_PRIORITIES)


@pytest.mark.parametrize("url", ["ntfy://{}/lab", f"pover://{KEY}@{KEY}", f"discord://{'1' * 24}/{'a' * 64}"])
def test_the_failure_of_a_large_cap_fits_each_services_limit(services, url):
    (send,) = open_recipients(NotifySettings(apprise=url.format(services.address)))
    send(page_clearing_and_stage_alert([f"Électrode numéro {number}" for number in range(256)])[0])
    assert "And 248 more" in services.taken[0]["text"]


def test_each_url_and_each_topic_is_a_recipient_of_its_own(services):
    services.forbidden_topics = {"second"}
    urls = f"ntfy://{services.address}/first/second, gotify://{services.address}/token"
    page = page_clearing_and_stage_alert()[0]
    errors = [attempt(lambda send=send: send(page)) for send in open_recipients(NotifySettings(apprise=urls))]
    assert [error and str(error) for error in errors] == [None, "it answers with HTTP status 403", None]
    assert [message.get("topic") for message in services.taken] == ["first", None]


def publish(port, **settings):
    publisher = MqttPublisher(NotifySettings(mqtt=f"mqtt://127.0.0.1:{port}/lab", **settings), "desk")
    return attempt(lambda: publisher(page_clearing_and_stage_alert()[0]))


def test_mqtt_5_is_used_where_the_broker_has_it_and_a_topic_that_nobody_reads_is_reported(opened, caplog):
    broker = opened(Mqtt5Broker(publish_reason=0x10))
    assert publish(broker.port) is None
    assert (broker.versions, broker.published[0][0]) == ([5], "lab/Bed%201/alarms")
    assert caplog.messages == ["Sent to desk, but nothing subscribes to the topic."]


@pytest.mark.parametrize(
    ("answers", "failure", "refused"),
    [
        ({"publish_reason": 0x87}, "the broker refuses the message: Not authorized", False),
        ({"publish_reason": 0x97}, "the broker refuses the message: Quota exceeded", False),
        ({"connect_reason": 0x86}, "the broker refuses the connection: Bad user name or password", False),
        ({"most_bytes": 100}, "the message is over the broker's size limit", True),
    ],
)
def test_what_an_mqtt_broker_discards_is_not_called_sent(opened, answers, failure, refused):
    broker = opened(Mqtt5Broker(**answers))
    error = publish(broker.port)
    assert (str(error), error.refused, broker.versions) == (failure, refused, [5])


def test_an_mqtt_broker_that_never_answers_is_given_up():
    with socket.create_server(("127.0.0.1", 0)) as silent:
        assert str(publish(silent.getsockname()[1], timeout_s=0.1)) == "no answer within 0.1 s"
