import subprocess

from tests.harness import system_tool


def make_certificate(folder, name):
    """Writes key.pem and a self-signed cert.pem for `name`, such as DNS:localhost."""
    options = "req -x509 -newkey rsa:2048 -nodes -keyout key.pem -out cert.pem -subj /CN=localhost"
    command = [system_tool("openssl"), *options.split(), "-addext", f"subjectAltName={name}"]
    subprocess.run(command, cwd=folder, check=True, capture_output=True)
