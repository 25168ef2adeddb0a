name: CI

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  check:
    # Debian, because `.ci/run` installs Chromium with apt, and Ubuntu offers it only as a snap.
    runs-on: ubuntu-latest
    container: python:3.11-bookworm
    timeout-minutes: 30
    steps:
      - uses: actions/checkout@v4
        with:
          fetch-depth: 0 # the check installs from this clone
      - run: git config --global --add safe.directory '*'
      - run: .ci/run
