"""Style sheets. That of the content sets no colour of text or ground, so it suits a dark notebook too."""

CONTENT = """
.multievent .wide { overflow-x: auto; }
.multievent table { border-collapse: collapse; margin: .4em 0 1.1em; font-variant-numeric: tabular-nums; }
.multievent caption { caption-side: top; text-align: left; font-weight: 600; padding: .2em 0; white-space: nowrap; }
.multievent table th, .multievent table td { text-align: left; padding: .15em .7em; white-space: nowrap; }
.multievent table .number { text-align: right; }
.multievent thead { border-top: 1px solid #888; border-bottom: 1px solid #888; }
.multievent tbody { border-bottom: 1px solid #888; }
.multievent table tr.redundant { background: #d55e0026; font-style: italic; }
.multievent table tr.boundary { background: #e69f0026; }
.multievent p { margin: .35em 0; overflow-wrap: anywhere; }
.multievent .figures { font-weight: 600; white-space: pre-wrap; }
.multievent .note { font-size: .9em; opacity: .8; }
.multievent .warning { border-left: 4px solid #d55e00; background: #d55e001a; padding: .5em .8em; }
"""

PAGE = """
body { font: 15px/1.45 system-ui, sans-serif; color: #1a1a1a; background: #fff; }
main { max-width: 56em; margin: 2em auto; padding: 0 1em; }
h1 { font-size: 1.7em; margin-bottom: .2em; overflow-wrap: anywhere; }
h2 { font-size: 1.25em; margin-top: 1.7em; border-bottom: 1px solid #ccc; break-after: avoid; }
nav a { margin-right: 1em; color: #0072b2; white-space: nowrap; display: inline-block; }
figure { margin: 1.2em 0; break-inside: avoid; }
figcaption { font-weight: 600; }
img { max-width: 100%; }
.multievent .matrix td, .multievent .matrix th { text-align: center; }
.multievent .matrix td:first-child { text-align: left; font-weight: 600; border-right: 1px solid #888; }
@media print { nav { display: none; } .multievent .wide { overflow: visible; } }
"""
