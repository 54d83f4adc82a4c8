"""Passwords and TLS, on Mosquitto."""

import ssl
import subprocess
from pathlib import Path

from plant import RELAY, SET_RELAY, plant

from support.checks import Checks, eventually
from support.gateway import Gateway
from support.mosquitto import Mosquitto
from support.mqtt import Client


def works(checks: Checks, claim: str, folder: Path, url: str, mqtt: str, client: Client) -> None:
    with client, plant(folder, url, f"[mqtt]\n{mqtt}") as (_, slave):
        client.wait_for("plant/pump/availability", "online")
        result = client.command(SET_RELAY, "ON")
        found = (client.latest["plant/pump/level"], result["ok"], slave.writes)
        checks.equal(claim, found, ("42", True, [(RELAY, 1)]))


def is_refused(checks: Checks, claim: str, folder: Path, url: str, mqtt: str, advice: str) -> str:
    """Returns all that the gateway has told."""
    with plant(folder, url, f"[mqtt]\n{mqtt}") as (gateway, _):
        eventually(lambda: gateway.log_lines(advice))
        told = gateway.log() + str(gateway.api("/health"))
        checks.that(claim, told.count(advice) == 2 and "connected to" not in gateway.log(), told)
        return told


def a_password_is_used_and_a_wrong_one_is_named(checks: Checks, folder: Path) -> None:
    password = "grüne Tür 7"
    subprocess.run(["mosquitto_passwd", "-c", "-b", folder / "passwords", "gateway", password], check=True)
    (folder / "secret").write_text(password + "\n")
    with Mosquitto(folder, f"password_file {folder}/passwords") as broker:
        right = 'username = "gateway"\npassword_file = "secret"'
        client = Client(broker.port, login=("gateway", password))
        works(checks, "a password from a file works", folder, broker.url, right, client)
        is_refused(checks, "missing credentials are named", folder, broker.url, "", "set username and password")
        wrong = 'username = "gateway"\npassword = "not-this-one"'
        told = is_refused(checks, "a wrong password is named", folder, broker.url, wrong, "check username and password")
        checks.that("the password is in neither the log nor /health", "not-this-one" not in told, told)

        with Gateway.demo(folder, broker.url) as demo:
            advice = "set the variables BUS2MQTT_MQTT_USERNAME and BUS2MQTT_MQTT_PASSWORD"
            checks.that("the demo says how to give it a password", eventually(lambda: demo.log_lines(advice)), demo.log())
        login = {"BUS2MQTT_MQTT_USERNAME": "gateway", "BUS2MQTT_MQTT_PASSWORD": password}
        with Gateway.demo(folder, broker.url, login) as demo:
            checks.that("and that works", eventually(lambda: demo.log_lines("connected to")), demo.log())


def openssl(folder: Path, arguments: str) -> None:
    subprocess.run(["openssl", *arguments.split()], cwd=folder, check=True, capture_output=True)


def make_certificates(folder: Path) -> None:
    """As Mosquitto's users make them: RSA, and with OpenSSL 3.0 a client certificate of version 1."""
    new_key = "-newkey rsa:2048 -nodes"
    for name in ("ca", "other"):
        openssl(folder, f"req -x509 {new_key} -subj /CN={name} -days 2 -keyout {name}.key -out {name}.crt")
    (folder / "names").write_text("subjectAltName=IP:127.0.0.1")
    for name, extensions in (("broker", "-extfile names"), ("gateway", "")):
        openssl(folder, f"req {new_key} -subj /CN={name} -keyout {name}.key -out {name}.csr")
        openssl(folder, f"x509 -req -in {name}.csr -CA ca.crt -CAkey ca.key -days 2 {extensions} -out {name}.crt")


def tls_verifies_both_sides(checks: Checks, folder: Path) -> None:
    make_certificates(folder)
    settings = f"cafile {folder}/ca.crt\ncertfile {folder}/broker.crt\nkeyfile {folder}/broker.key\n"
    settings += "require_certificate true\nuse_identity_as_username true"
    trust, identity = 'ca_file = "ca.crt"\n', 'cert_file = "gateway.crt"\nkey_file = "gateway.key"\n'
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    context.load_verify_locations(folder / "ca.crt")
    context.load_cert_chain(folder / "gateway.crt", folder / "gateway.key")
    with Mosquitto(folder, settings) as broker, Mosquitto(folder) as plain:
        url = broker.url.replace("mqtt:", "mqtts:")
        client = Client(broker.port, tls=context)
        works(checks, "a private authority and a client certificate work", folder, url, trust + identity, client)
        for claim, wrong_url, mqtt, advice in [
            ("a broker from another authority is refused", url, 'ca_file = "other.crt"\n' + identity, "not trusted"),
            ("the system's authorities do not vouch for it", url, identity, "set ca_file"),
            ("a broker under another name is refused", url.replace("127.0.0.1", "localhost"), trust, "another name"),
            ("a missing client certificate is named", url, trust, "set cert_file"),
            ("a URL without TLS is named", broker.url, "", "mqtts://"),
            ("a port without TLS is named", plain.url.replace("mqtt:", "mqtts:"), trust, "does not answer with TLS"),
        ]:
            is_refused(checks, claim, folder, wrong_url, mqtt, advice)
