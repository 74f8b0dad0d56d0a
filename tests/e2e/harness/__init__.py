"""What the end-to-end tests and the benchmark driver share. Nothing here imports pytest."""

from pathlib import Path

SOURCE_ROOT = Path(__file__).resolve().parents[3]
