"""`quicklook telemetry`."""

from quicklook.cli.app import group
from quicklook.cli.telemetry import campaign, decode, encode, plan, rank

command = group("Pack products into a budget of bytes, read them back, and plan a downlink.")
for _one in (encode.encode, campaign.campaign, decode.decode, rank.rank, plan.plan):
    command.command()(_one)
