"""Random OED books, and their losses worked out one contract at a time, with no code of the product."""

import math
from collections import defaultdict

import pandas as pd

TIVS = ["BuildingTIV", "OtherTIV", "ContentsTIV", "BITIV"]
ENDINGS = {"1Building": [0], "2Other": [1], "3Contents": [2], "4BI": [3], "5PD": [0, 1, 2], "6All": [0, 1, 2, 3]}


def random_terms(rng, prefix, size, bounded=()):
    terms = {}
    for ending in ENDINGS:
        if rng.random() < 0.3:
            kind = int(rng.integers(3))
            terms[f"{prefix}Ded{ending}"] = round(rng.uniform(0, 0.1) * (1 if kind else size), 4)
            terms[f"{prefix}DedType{ending}"] = kind
            if ending in bounded:
                terms[f"{prefix}MinDed{ending}"] = least = round(rng.uniform(0, 0.1) * size)
                terms[f"{prefix}MaxDed{ending}"] = least + round(rng.uniform(0.01, 0.1) * size)
            elif kind != 1 and rng.random() < 0.3:
                terms[f"{prefix}DedCode{ending}"] = 2
        if rng.random() < 0.25:
            kind = int(rng.integers(3))
            terms[f"{prefix}Limit{ending}"] = round(rng.uniform(0.2, 0.9) * (1 if kind else size), 4)
            terms[f"{prefix}LimitType{ending}"] = kind
    return terms


def random_book(rng):
    locations, accounts = [], []
    for account in range(6):
        for number in range(count := int(rng.integers(1, 5))):
            values = dict(zip(TIVS, rng.integers(1, 1000, 4) * 1000.0 * [1, *(rng.random(3) < 0.7)], strict=True))
            row = {"AccNumber": account, "LocNumber": number, "CondTag": "T" * (number % 2 == 0)} | values
            row |= {"LocParticipation": rng.choice([1, 0.6]), "CountryCode": rng.choice(["GB", "IE"])}
            locations += [row | {"LocPeril": peril} | random_terms(rng, "Loc", 1e6) for peril in ("WW1", "QQ1;OO1")]
        whole = random_terms(rng, "Acc", 1e6 * count) | {"AccParticipation": rng.choice([1, 0.8])}
        for layer in range(int(rng.integers(1, 4))):
            row = {"AccNumber": account, "PolNumber": layer, "CondTag": "T", "CondClass": int(rng.random() < 0.2)}
            row |= {"LayerAttachment": layer * 4e5, "LayerLimit": 4e5, "LayerParticipation": rng.choice([1, 0.25])}
            terms = random_terms(rng, "Cond", 1e6) | random_terms(rng, "Pol", 1e6 * count, ["6All"])
            accounts.append(row | whole | terms)
    locations[0]["CountryCode"] = locations[1]["CountryCode"] = "GB"
    treaties = [
        {"ReinsType": "FAC", "RiskLevel": "LOC", "RiskAttachment": 2e4, "RiskLimit": 1e5, "InuringPriority": 1},
        {"ReinsType": "SS", "RiskLevel": "ACC", "OccLimit": 2e5, "InuringPriority": 2},
        {
            "ReinsType": "PR",
            "RiskLevel": rng.choice(["LOC", "POL", "ACC"]),
            "RiskAttachment": 5e4,
            "InuringPriority": 3,
        },
        {"ReinsType": "QS", "CededPercent": 0.3, "RiskLevel": "POL", "RiskLimit": 1e4, "InuringPriority": 5},
        {"ReinsType": "CXL", "OccAttachment": 1e5, "OccLimit": 1e5, "InuringPriority": 9},
        {"ReinsType": "CXL", "OccAttachment": 2e5, "OccLimit": 3e5, "InuringPriority": 9},
    ]
    treaties = [row | {"ReinsNumber": i, "PlacedPercent": rng.choice([1, 0.7])} for i, row in enumerate(treaties)]
    scope = [{"ReinsNumber": 0, "AccNumber": 1, "LocNumber": 0}, {"ReinsNumber": 2, "CountryCode": "GB"}]
    scope += [{"ReinsNumber": 1, "AccNumber": account, "CededPercent": rng.random()} for account in (1, 2, 3)]
    return locations, accounts, treaties, scope + [{"ReinsNumber": number} for number in (3, 4, 5)]


def frames(book):
    return dict(zip(["input", "accounts", "treaties", "treaty_scope"], map(pd.DataFrame, book), strict=True))


def scale(items, total):
    before = sum(item["loss"] for item in items)
    for item in items:
        item["loss"] = total * item["loss"] / before if before else 0.0


def apply(row, prefix, items):
    """A minimum or maximum stands only on a whole policy. `free` is what its losses would be with no deductibles."""
    for ending, coverages in ENDINGS.items():
        if not (under := [item for item in items if item["coverage"] in coverages]):
            continue
        loss, value, free = (sum(item[name] for item in under) for name in ("loss", "value", "free"))
        deducted, over = (sum(item[name] for item in under) for name in ("deducted", "over"))
        ded, limit = (
            row.get(f"{prefix}{name}{ending}", 0) * [1, loss, value][row.get(f"{prefix}{name}Type{ending}", 0)]
            for name in ("Ded", "Limit")
        )
        limit = limit if row.get(f"{prefix}Limit{ending}") else math.inf
        if row.get(f"{prefix}DedCode{ending}") == 2:
            ded = loss if loss <= ded * (1 + 1e-12) else 0
        left = max(loss - ded, 0)
        if most := row.get(f"{prefix}MaxDed{ending}"):
            if deducted + ded > most:
                left = max(min(loss + deducted - most, free), 0)
            else:
                left = max(left - max(row[f"{prefix}MinDed{ending}"] - deducted - ded - over, 0), 0)
        if not loss and left:
            for item in under:
                item["loss"] = item["free"]
        elif left > loss and any(one["loss"] * left / loss > one["free"] * (1 + 1e-9) for one in under):
            for item in under:
                item["loss"] += (left - loss) * (item["free"] - item["loss"]) / (free - loss)
        room, new_room = free - loss, min(free, limit) - min(left, limit)
        for item in under:
            part, own = item["loss"] / loss if loss else 0, item["free"] - item["loss"]
            item["deducted"] += (loss - left) * part
            item["over"] += max(left - limit, 0) * part
            item["room"] = own * new_room / room if new_room < room and room > 0 else own + (new_room - room) * part
        scale(under, min(left, limit))
        for item in under:
            item["free"] = item["loss"] + item["room"]


def insured(locations, accounts, ratio_of):
    """Each cover: its location's and its policy's rows, and its loss."""
    by_account = defaultdict(list)
    for policy in accounts:
        items = []
        for site in locations:
            named = site["CondTag"] or not policy["CondClass"]
            if site["AccNumber"] == policy["AccNumber"] and site["LocPeril"] == "WW1" and named:
                own = [
                    {"site": site, "policy": policy, "coverage": i, "value": site[name]} for i, name in enumerate(TIVS)
                ]
                for item in own:
                    item |= dict.fromkeys(["loss", "free"], item["value"] * ratio_of(site)) | {"deducted": 0, "over": 0}
                apply(site, "Loc", own)
                for item in own:
                    item |= {
                        name: item[name] * site["LocParticipation"] for name in ("loss", "free", "over", "deducted")
                    }
                items += own
        apply(policy, "Cond", [item for item in items if item["site"]["CondTag"]])
        apply(policy, "Pol", items)
        above = max(sum(item["loss"] for item in items) - policy["LayerAttachment"], 0)
        scale(items, min(above, policy["LayerLimit"]) * policy["LayerParticipation"])
        by_account[policy["AccNumber"]] += items
    for items in by_account.values():
        seen = set()
        for item in items:  # A location's value counts once, however many layers it is in.
            key = item["site"]["LocNumber"], item["coverage"]
            item["value"], _ = item["value"] * (key not in seen), seen.add(key)
        apply(policy := items[0]["policy"], "Acc", items)
        scale(items, sum(item["loss"] for item in items) * policy["AccParticipation"])
    return [item for items in by_account.values() for item in items]


def settle(book, ratio_of):
    """Each location's insured and net losses, and each treaty's recovery."""
    locations, accounts, treaties, scope = book
    items, paid = insured(locations, accounts, ratio_of), {}
    for item in items:
        item["net"] = item["loss"]
    for priority in sorted({treaty["InuringPriority"] for treaty in treaties}):
        for item in items:
            item["subject"] = item["net"]
        for treaty in (treaty for treaty in treaties if treaty["InuringPriority"] == priority):
            risks = defaultdict(list)
            for item in items:
                site = item["site"]
                for line in (line for line in scope if line["ReinsNumber"] == treaty["ReinsNumber"]):
                    if all(site[name] == line[name] for name in line.keys() & site.keys()):
                        part = {"LOC": site["LocNumber"], "POL": item["policy"]["PolNumber"]}.get(
                            treaty.get("RiskLevel")
                        )
                        share = line.get("CededPercent", treaty.get("CededPercent", 1))
                        risks[site["AccNumber"], part].append({"of": item, "loss": item["subject"] * share})
            everything = [part for parts in risks.values() for part in parts]
            for parts, kind in [*((parts, "Risk") for parts in risks.values()), (everything, "Occ")]:
                above = max(sum(part["loss"] for part in parts) - treaty.get(f"{kind}Attachment", 0), 0)
                scale(parts, min(above, treaty.get(f"{kind}Limit", math.inf)))
            for part in everything:
                part["of"]["net"] -= part["loss"] * treaty["PlacedPercent"]
            paid[treaty["ReinsNumber"]] = sum(part["loss"] for part in everything) * treaty["PlacedPercent"]
    rows = [(item["site"]["AccNumber"], item["site"]["LocNumber"], item["loss"], item["net"]) for item in items]
    table = pd.DataFrame(rows, columns=["AccNumber", "LocNumber", "insured", "net"])
    return table.groupby(["AccNumber", "LocNumber"]).sum(), paid
