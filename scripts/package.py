"""Build the plugin's ZIP and check it against the rules of the QGIS plugin repository."""

from __future__ import annotations

import argparse
import configparser
import io
import re
import shutil
import subprocess
import sys
import tempfile
import zipfile
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
NAME = "sarstrata"
SHIPPED = (
    "__init__.py", "__main__.py", "api.py", "plugin.py", "LICENSE", "README.md", "docs/**/*.md",
    "docs/images/*.png", "icons/*.svg", "algorithms/**/*.py", "ui/**/*.py",
    "processing_provider/**/*.py", "processing_provider/models/*.model3",
)  # fmt: skip
PUBLISHER_KEYS = {
    "email": r"[^@\s]+@[^@\s]+\.[^@\s]+",
    "repository": r"https?://\S+",
    "tracker": r"https?://\S+",
    "homepage": r"https?://\S+",
}
LARGEST_BYTES = 25e6
_TIME = 2020, 1, 1, 0, 0, 0  # the same sources give the same ZIP


def main() -> None:
    arguments = _parse_arguments()
    metadata = configparser.ConfigParser(interpolation=None)
    metadata.optionxform = str  # type: ignore[assignment,method-assign]
    metadata.read(ROOT / "metadata.txt", encoding="utf-8")
    general = metadata["general"]
    for key in (*PUBLISHER_KEYS, "author"):
        if getattr(arguments, key):
            general[key] = getattr(arguments, key).replace("%", "%%")
    archive = arguments.folder / f"{NAME}-{general['version']}.zip"
    with tempfile.TemporaryDirectory() as scratch:
        plugin = Path(scratch) / NAME
        gather(plugin, metadata)
        scan(plugin)
        content = compress(plugin)
    if len(content) > LARGEST_BYTES:
        sys.exit(f"The ZIP has {len(content) / 1e6:.0f} MB, more than the repository takes.")
    archive.parent.mkdir(parents=True, exist_ok=True)
    archive.write_bytes(content)
    print(archive)
    lacking = [f"--{key}" for key in PUBLISHER_KEYS if key not in general]
    if lacking:
        print(f"It installs as it is. An upload needs {', '.join(lacking)}.", file=sys.stderr)


def gather(plugin: Path, metadata: configparser.ConfigParser) -> None:
    for pattern in SHIPPED:
        for path in ROOT.glob(pattern):
            target = plugin / path.relative_to(ROOT)
            target.parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(path, target)
    with (plugin / "metadata.txt").open("w", encoding="utf-8") as file:
        metadata.write(file, space_around_delimiters=False)
    for source in ROOT.glob("i18n/*.ts"):
        if not shutil.which("lrelease"):
            sys.exit(f"{source.name} needs Qt's lrelease. On Debian it is in qttools5-dev-tools.")
        compiled = plugin / "i18n" / f"{source.stem}.qm"
        compiled.parent.mkdir(exist_ok=True)
        subprocess.run(["lrelease", "-silent", source, "-qm", compiled], check=True)


def scan(plugin: Path) -> None:
    """Any finding of Bandit blocks approval."""
    command = [sys.executable, "-m", "bandit", "--quiet", "--recursive", str(plugin)]
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    if done.returncode:
        sys.exit(f"{done.stdout or done.stderr}\nBandit objects, so no ZIP was written.")


def compress(plugin: Path) -> bytes:
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w") as archive:
        for path in sorted(path for path in plugin.rglob("*") if path.is_file()):
            entry = zipfile.ZipInfo(path.relative_to(plugin.parent).as_posix(), _TIME)
            entry.external_attr = 0o100644 << 16
            archive.writestr(entry, path.read_bytes(), zipfile.ZIP_DEFLATED)
    return content.getvalue()


def _parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser("scripts/package", description=__doc__)
    parser.add_argument("--folder", type=Path, default=ROOT / "dist", help="default: dist/")
    parser.add_argument("--author", help="in place of the one in metadata.txt")
    for key in PUBLISHER_KEYS:
        parser.add_argument(f"--{key}", help="the publisher's; needed for an upload")
    arguments = parser.parse_args()
    for key, pattern in PUBLISHER_KEYS.items():
        value = getattr(arguments, key)
        if value and not re.fullmatch(pattern, value):
            kind = "an e-mail address" if key == "email" else "an http or https address"
            parser.error(f"--{key} is '{value}', but must be {kind}")
    return arguments


if __name__ == "__main__":
    main()
