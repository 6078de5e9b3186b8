"""Writing a network with its communities as GraphML, which Gephi and Cytoscape open."""

from typing import IO
from xml.sax.saxutils import escape, quoteattr

import scipy

from coblock._base.messages import in_xml
from coblock._base.types import Side
from coblock._fit.fit import Fit
from coblock._network.network import Network, has_one_mode
from coblock._report.wording import noun, sides_shown


def write_graphml(network: Network, fit: Fit, stream: IO[str]) -> tuple[str, ...]:
    """Write the file, and return a note if any name had a character that XML cannot hold."""
    is_shared, n_rows, changed = has_one_mode(network), network.shape[1], []

    def data(**values: object) -> str:
        return "".join(f'<data key="{key}">{value}</data>' for key, value in values.items())

    def text(name: object) -> str:
        plain = in_xml(str(name))
        changed.extend([name] * (plain != str(name)))
        return escape(plain, {"\r": "&#13;"})

    # A node that both sends and receives may have a community for each.
    shown = sides_shown(network, fit)
    prefixes = {s: f"{s.singular}_" * (is_shared and len(shown) > 1) for s in shown}
    keys = {"label": "string", "name": "string"}
    keys |= {} if is_shared else {"side": "string", "bipartite": "int"}
    for prefix in prefixes.values():
        keys |= {f"{prefix}community": "int", f"{prefix}probability": "double"}
    stream.write('<?xml version="1.0" encoding="UTF-8"?>\n')
    stream.write('<graphml xmlns="http://graphml.graphdrawing.org/xmlns">\n')
    for owner, kinds in (("node", keys), ("edge", {"layer": "string", "weight": "double"})):
        for key, kind in kinds.items():
            stream.write(f'<key id="{key}" for="{owner}" attr.name="{key}" attr.type="{kind}"/>\n')
    stream.write(f'<graph edgedefault="{"undirected" if network.symmetric else "directed"}">\n')

    for number, side in enumerate([Side.ROWS] if is_shared else Side):
        kind = "" if is_shared else data(side=text(noun(network, fit, side)), bipartite=number)
        for index, name in enumerate(fit.on(side).names):
            about = data(label=(title := text(name)), name=title) + kind  # for Gephi; for Cytoscape
            for end in shown if is_shared else [side]:
                label, chances = fit.on(end).labels[index], fit.on(end).probabilities
                about += data(**{f"{prefixes[end]}community": label})
                if chances is not None:
                    about += data(**{f"{prefixes[end]}probability": f"{chances[index, label]:.6g}"})
            stream.write(f'<node id="n{index + number * n_rows}">{about}</node>\n')
    for index, name in enumerate(network.layer_names):
        matrix, layer = network.layer(index), data(layer=text(name))
        # Gephi merges the edges that have the same source, target and label.
        kind = f"label={quoteattr(in_xml(str(name)))}"
        edges = (scipy.sparse.triu(matrix) if network.symmetric else matrix).tocoo()
        ends = edges.row.tolist(), (edges.col + n_rows * (not is_shared)).tolist()
        stream.writelines(
            f'<edge source="n{row}" target="n{column}" {kind}>{layer}{data(weight=weight)}</edge>\n'
            for row, column, weight in zip(*ends, edges.data.tolist(), strict=True)
        )
    stream.write("</graph>\n</graphml>\n")
    note = f"In the GraphML file, \ufffd stands for control characters, as in {changed[:1]}."
    return (note,) * bool(changed)
