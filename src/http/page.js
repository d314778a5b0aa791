"use strict";
// Names come from users, so everything enters the page as text nodes, never as markup.

const PERIOD_MS = 1000;
const HISTORY = 60;

const count = (number) => Math.round(number).toLocaleString("en");
const bytes = (number) => {
  const power = Math.min(4, Math.floor(Math.log2(Math.max(number, 1)) / 10));
  return `${(number / 1024 ** power).toFixed(power && 1)} ${["B", "kB", "MB", "GB", "TB"][power]}`;
};

const TILES = [
  { title: "Commands per second", figure: "commands", show: count, isRate: true },
  { title: "Sent to peers per second", figure: "mesh_sent_bytes", show: bytes, isRate: true },
  { title: "POLog entries", figure: "polog_entries", show: count },
  { title: "Backlog", figure: "mesh_backlog_bytes", show: bytes },
  { title: "Conflicts", figure: "conflicts", show: count },
  { title: "Keys", figure: "keys", show: count },
  { title: "Clients", figure: "clients", show: count },
  { title: "Memory", figure: "memory_used_bytes", show: bytes },
];

const samples = [];
refresh();

async function refresh() {
  try {
    const response = await fetch("status.json", { signal: AbortSignal.timeout(5000) });
    if (!response.ok) throw new Error(await response.text());
    draw(await response.json());
  } catch (error) {
    showVerdict("down", `This member does not answer: ${error.message}`);
    document.querySelector("main").className = "stale";
  }
  setTimeout(refresh, PERIOD_MS);
}

function draw({ name, version, members: links, placements, disagreements, alarm, shards, moves, figures }) {
  const members = links.map((link) => ({ ...placements.find((it) => it.name === link.name), ...link }));
  members.sort((one, other) => (one.site ?? "").localeCompare(other.site ?? ""));
  samples.push({ ...figures, seconds: performance.now() / 1000 });
  samples.splice(0, samples.length - HISTORY - 1);
  document.title = `${name} · Causeway`;
  document.querySelector("main").className = "";
  fill("name", [`${version} · member ${name}`]);
  fill("alarm", [alarm ?? ""]).hidden = !alarm;
  showVerdict(...verdict(members, figures));
  fill("graph", graph(members));
  fill("tiles", TILES.map(tile));
  fill("members", members.map(row));
  fill("shards", shards.map((shard) => shardRow(shard, moves)));
  document.getElementById("cluster").hidden = !shards.length;
  const differing = disagreements.map((it) => it.setting).join(", ");
  fill("warning", [`Settings that should agree and do not: ${differing}.`]).hidden = !differing;
  fill("settings", disagreements.flatMap(settingRows));
  document.getElementById("differences").hidden = !differing;
}

function verdict(members, figures) {
  const names = (some) => some.map((member) => member.name).join(", ");
  const away = members.filter((member) => !member.reachable);
  const holding = away.filter((member) => member.holds_stability);
  const relayed = members.filter((member) => member.reachable && !["own", "up"].includes(member.link));
  if (figures.loading) return ["relayed", "This member is loading its data or joining its group."];
  if (figures.writes_refused) return ["down", "This member refuses writes. Its log says why."];
  if (!figures.caught_up) return ["relayed", "This member is catching up, and may serve old data."];
  if (away.length) {
    const waiting = holding.length ? ` Stability waits for ${names(holding)}.` : "";
    return ["down", `Cut off from ${names(away)}. Writes go on and will merge.${waiting}`];
  }
  if (relayed.length) return ["relayed", `No direct link to ${names(relayed)}; others relay.`];
  return ["up", members.length > 1 ? `All ${members.length} members are linked.` : "A lone master."];
}

function showVerdict(tone, text) {
  fill("verdict", [text]).className = tone;
}

function graph(members) {
  const places = members.map((_, index) => {
    const angle = (2 * Math.PI * index) / members.length - (members.length === 2 ? Math.PI / 2 : 0);
    const radius = members.length > 1 ? 1 : 0;
    return [150 * radius * Math.sin(angle), -115 * radius * Math.cos(angle)];
  });
  const links = members.flatMap((one, i) =>
    members.slice(0, i).map((other, j) => {
      const [[x1, y1], [x2, y2]] = [places[i], places[j]];
      return svg("line", { x1, y1, x2, y2, class: linkBetween(one, other) });
    }),
  );
  const hasSites = new Set(members.map((member) => member.site).filter(Boolean)).size > 1;
  return [...links, ...members.map((member, index) => node(member, places[index], hasSites))];
}

function linkBetween(one, other) {
  const witnesses = [[one, other], [other, one]].filter(([from]) => from.reachable);
  if (!witnesses.length) return "unknown";
  return witnesses.every(([from, to]) => from.linked_to.includes(to.name)) ? "up" : "down";
}

function node(member, [x, y], hasSites) {
  const name = member.name.length > 18 ? `${member.name.slice(0, 17)}…` : member.name;
  const lag = member.is_self ? "this member" : `lag ${count(member.lag)}`;
  const note = [hasSites && member.site, role(member), lag].filter(Boolean).join(" · ");
  const top = y < -1 ? -46 : 40;
  return svg(
    "g",
    { transform: `translate(${x} ${y})`, class: tone(member) },
    svg("circle", { r: 18 }),
    svg("text", { y: top }, name),
    svg("text", { y: top + 16, class: "note" }, note),
  );
}

function tile({ title, figure, show, isRate }) {
  const rate = (now, before) =>
    Math.max(0, now[figure] - before[figure]) / Math.max(now.seconds - before.seconds, 0.001);
  const values = isRate
    ? samples.slice(1).map((sample, index) => rate(sample, samples[index]))
    : samples.map((sample) => sample[figure]);
  const most = Math.max(1, ...values);
  const step = 100 / Math.max(1, values.length - 1);
  const points = values.map((value, index) => `${index * step},${1 - value / most}`).join(" ");
  const line = svg("svg", { viewBox: "0 0 100 1", preserveAspectRatio: "none" }, svg("polyline", { points }));
  return html("div", html("dt", title), html("dd", values.length ? show(values.at(-1)) : "–", line));
}

function row(member) {
  const ofPeer = (value, show) => (member.is_self || value === null ? "–" : show(value));
  const cells = [
    member.name,
    member.site ?? "–",
    role(member),
    member.address,
    member.is_self ? "this member" : member.link,
    ofPeer(member.lag, count),
    ofPeer(member.silent_ms, (ms) => `${(ms / 1000).toFixed(1)} s`),
    ofPeer(member.clock_offset_ms, (ms) => `${count(ms)} ms`),
    member.holds_stability ? "holds it back" : "",
  ];
  return Object.assign(html("tr", ...cells.map((cell) => html("td", cell))), { className: tone(member) });
}

function shardRow({ name, slots, primary, is_own, answers }, moves) {
  const leaving = moves.filter((move) => move.from === name).map((it) => `${it.slots} to ${it.to}: ${it.stage}`);
  const cells = [name, slots || "none", answers ? (primary ?? "–") : "does not answer", leaving.join("; ")];
  const className = is_own ? "self" : answers ? "up" : "down";
  return Object.assign(html("tr", ...cells.map((cell) => html("td", cell))), { className });
}

function role(member) {
  if (!member.reachable || !member.site) return "";
  if (!member.is_caught_up) return "catching up";
  return member.is_primary ? "primary" : "";
}

function settingRows({ setting, group_value, values }) {
  const holders = Object.entries(values).map(([value, names]) => [names.join(", "), value]);
  if (group_value !== null) holders.unshift(["set for the group", group_value]);
  return holders.map(([where, value], index) => {
    const cells = [index ? "" : setting, where, value || '""'].map((cell) => html("td", cell));
    return Object.assign(html("tr", ...cells), { className: index ? "continued" : "" });
  });
}

function tone(member) {
  return member.is_self ? "self" : member.link;
}

function fill(id, children) {
  const element = document.getElementById(id);
  element.replaceChildren(...children);
  return element;
}

function html(tag, ...children) {
  const element = document.createElement(tag);
  element.append(...children);
  return element;
}

function svg(tag, attributes, ...children) {
  const element = document.createElementNS("http://www.w3.org/2000/svg", tag);
  Object.entries(attributes).forEach(([name, value]) => element.setAttribute(name, value));
  element.append(...children);
  return element;
}
