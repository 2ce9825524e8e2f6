export const STYLE = `
:root {
  color-scheme: light dark;
  --page: #f4f5f8; --card: #fff; --line: #e3e6ec; --edge: #868fa0; --text: #181d27; --muted: #596273; --accent: #2563d9;
  --up: #13753f; --behind: #925600; --down: #c0262d; --full: #46b577; --most: #eaa72e; --little: #de454c;
}
@media (prefers-color-scheme: dark) {
  :root {
    --page: #0e1117; --card: #171b23; --line: #2a303c; --edge: #687286; --text: #e7eaf0; --muted: #9da7b8; --accent: #74a5ff;
    --up: #56cf8a; --behind: #f0b24a; --down: #ff8585; --full: #35965f;
  }
}
* { box-sizing: border-box; margin: 0; }
body {
  max-width: 76rem; margin: auto; padding: 2.5rem 1rem; background: var(--page); color: var(--text);
  font: 0.94rem/1.45 system-ui, -apple-system, "Segoe UI", Roboto, sans-serif; overflow-wrap: anywhere;
}
body, main { display: grid; grid-template-columns: minmax(0, 1fr); gap: 1.25rem; }
header { display: flex; flex-wrap: wrap; gap: 1rem 2rem; justify-content: space-between; align-items: end; }
h1 { font-size: 1.7rem; line-height: 1.25; letter-spacing: -0.02em; margin-bottom: 0.3rem; }
a { color: var(--accent); text-decoration: none; }
a:hover, footer a { text-decoration: underline; }
:focus-visible { outline: 2px solid var(--accent); outline-offset: 2px; }
small, footer, dt, thead, header p { color: var(--muted); }
small, footer, thead { font-size: 0.82rem; }
small { display: block; font-weight: 400; }
code { font: 0.86rem/1.6 ui-monospace, Menlo, Consolas, monospace; user-select: all; }
form { display: flex; gap: 0.5rem; flex: 0 1 24rem; }
input, button { padding: 0.5rem 0.8rem; border: 1px solid var(--edge); border-radius: 8px; font: inherit; color: inherit; background: var(--card); }
input { flex: 1; width: 0; }
button { white-space: nowrap; cursor: pointer; }
table, dl { border: 1px solid var(--line); border-radius: 12px; background: var(--card); }
dl { display: grid; grid-template-columns: max-content minmax(0, 1fr); gap: 0.4rem 1.5rem; padding: 1rem; }
table { width: 100%; border-spacing: 0; font-variant-numeric: tabular-nums; }
th, td { padding: 0.7rem 1rem; text-align: left; }
th { font-weight: 600; }
tbody tr > * { border-top: 1px solid var(--line); }
thead, .state, .lag, .week { white-space: nowrap; }
.state b { font-weight: 600; color: var(--muted); }
.state b::before { content: ""; display: inline-block; width: 0.55em; height: 0.55em; margin: 0 0.45em 0.08em 0; border-radius: 50%; background: currentColor; }
.state .up { color: var(--up); }
.state .behind { color: var(--behind); }
.state .down { color: var(--down); }
.week { width: 17rem; }
.week div { display: flex; gap: 0.75rem; align-items: center; }
.week span:last-child { width: 3.7rem; text-align: right; }
.bars { display: flex; flex: 1; gap: 2px; min-width: 9rem; }
.bars i { flex: 1; height: 1.3rem; border-radius: 2px; background: var(--line); }
.bars .f { background: var(--full); }
.bars .m { background: var(--most); }
.bars .l { background: var(--little); }
@media (max-width: 52rem) {
  body { padding-top: 1.5rem; }
  form { flex-grow: 1; }
  table, tbody { display: block; }
  thead, td:empty { display: none; }
  tr { display: flex; flex-wrap: wrap; gap: 0.3rem 1rem; padding: 0.9rem 1rem; }
  tr + tr { border-top: 1px solid var(--line); }
  tbody tr > * { padding: 0; border: 0; }
  tbody th, .week { width: 100%; }
  .sponsor::before { content: "by "; color: var(--muted); }
  .lag::before { content: "lag: "; color: var(--muted); }
}
`;
