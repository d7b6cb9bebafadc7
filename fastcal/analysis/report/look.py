"""The report's style sheet."""

CSS = """
:root { --ink: #1c2430; --soft: #566070; --line: #dde2e8; --blue: #0072b2; --warn: #b04a00;
  color-scheme: light }
* { box-sizing: border-box }
body { margin: 0 auto; max-width: 74rem; padding: 1.5rem clamp(.8rem, 3vw, 2rem) 4rem; background: #fff;
  color: var(--ink); font: 16px/1.5 system-ui, "Segoe UI", "Liberation Sans", sans-serif;
  overflow-wrap: anywhere }
h1 { margin: 0; font-size: clamp(1.35rem, 4vw, 1.9rem); line-height: 1.2 }
h2 { margin: 2.2rem 0 .5rem; padding-top: .8rem; border-top: 1px solid var(--line); font-size: 1.2rem }
p, li { max-width: 52rem }
p { margin: .5rem 0 }
.note { color: var(--soft); font-size: .9rem }
nav { display: flex; flex-wrap: wrap; gap: .2rem 1.1rem; margin-top: 1rem; font-size: .9rem }
a { color: var(--blue) }
.tiles { display: grid; grid-template-columns: repeat(auto-fit, minmax(8.8rem, 1fr)); gap: .6rem;
  margin: 1.1rem 0 }
.tiles div { padding: .6rem .8rem; border-radius: 6px; background: #f2f5f8 }
.tiles dt { color: var(--soft); font-size: .82rem }
.tiles dd { margin: 0; font-size: 1.3rem; font-weight: 600 }
.warnings { margin: 0; padding: .5rem 1rem .5rem 1.8rem; border-left: 4px solid #e69f00; background: #fff8e9 }
.warnings li { margin: .3rem 0; max-width: none }
.scroll { overflow-x: auto }
table { border-collapse: collapse; font-size: .92rem; font-variant-numeric: tabular-nums }
th, td { padding: .25rem .7rem; border-bottom: 1px solid var(--line); white-space: nowrap }
th { color: var(--soft); font-weight: 600 }
td:first-child, th:first-child { padding-left: 0 }
td:first-child { min-width: 5rem; max-width: 32rem; white-space: normal }
td small { display: block; color: var(--warn); font-size: .82rem }
summary { margin: .5rem 0; cursor: pointer }
.off { color: var(--warn) }
.range { position: relative; display: block; width: 9rem; height: 8px; border-radius: 4px;
  background: #e8ecf0 }
.range i { position: absolute; height: 8px; min-width: 2px; border-radius: 4px; background: #56b4e9 }
.range.open i { background: #eeb27f }
.range b { position: absolute; top: -3px; width: 2px; height: 14px; margin-left: -1px;
  background: var(--ink) }
.panels { display: grid; grid-template-columns: repeat(auto-fill, minmax(min(19rem, 100%), 1fr)); gap: .6rem;
  align-items: start; margin: .8rem 0 }
.panels.small { grid-template-columns: repeat(auto-fill, minmax(min(13rem, 46%), 1fr)); gap: .3rem }
.panels img { width: 100%; height: auto }
.scroll img { display: block; max-width: 100%; height: auto }
.wide img { width: 100% }
.narrow { display: none }
pre { padding: .7rem .9rem; border-radius: 6px; background: #f2f5f8; font-size: .85rem;
  white-space: pre-wrap }
@media (max-width: 44rem) {
  .wide { display: none }
  .narrow { display: block }
  th, td { padding: .25rem .35rem; font-size: .82rem }
  .estimates :is(th, td):nth-child(n + 4) { display: none }
  .estimates td:nth-child(3) { white-space: normal; overflow-wrap: normal }
}
@media print { nav { display: none } img, tr { break-inside: avoid } h2 { break-after: avoid } }
"""
