// A request's history, slot by slot.

import { call } from "./api.js";
import { badge, byId, bytes, count, element, percent, seconds, span, table } from "./view.js";

const figure = (value) => (value == null ? "–" : String(Number(value.toPrecision(3))));
const paragraph = (...children) => element("p", {}, ...children);

const CANDIDATE_COLUMNS = {
  Link: (link) => link.resource,
  Status: (link) => span(link.status === "used" ? "good" : "", link.status.replaceAll("_", " ")),
  Why: (link) => span("muted", link.detail),
  Delay: (link) => seconds(link.delay_s),
  Scarcity: (link) => figure(link.scarcity),
  Valuation: (link) => figure(link.valuation),
};

function slotSection(slot, open) {
  const facts = [
    slot.risk != null && `risk ${figure(slot.risk)}`,
    slot.temp_probability != null &&
      `chance of service if parked ${percent(slot.temp_probability)}`,
    slot.temp_valuation != null && `valuation of TEMP ${figure(slot.temp_valuation)}`,
    slot.leaves_in_s != null && `expected to leave in ${seconds(slot.leaves_in_s)}`,
    slot.delivered_delay_s != null && `delivered in ${seconds(slot.delivered_delay_s)}`,
  ];
  const usedFirst = d3.sort(slot.candidates, (link) => link.status !== "used");
  return element(
    "details",
    { open },
    element("summary", {}, `Slot ${count(slot.slot)} `, badge(slot.action), ` ${slot.sentence}`),
    paragraph(span("muted", facts.filter(Boolean).join(" · "))),
    ...slot.moves.map(({ move, from, to }) => paragraph(`${move}: ${from} → ${to}`)),
    element(
      "div",
      { className: "scroll" },
      table(usedFirst, CANDIDATE_COLUMNS, { empty: "No link was in reach." }),
    ),
  );
}

function advice({ size_bytes, deadline_s }) {
  const changes = [
    size_bytes != null && `a size of ${count(size_bytes)} bytes`,
    deadline_s != null && `a deadline of ${seconds(deadline_s)}`,
  ].filter(Boolean);
  return changes.length ? [paragraph(`It would have fitted with ${changes.join(", or ")}.`)] : [];
}

function history(explanation) {
  if (!explanation)
    return [paragraph(span("muted", "Its slots are not in the record of recent slots."))];
  const { slots, complete, would_fit } = explanation;
  return [
    ...advice(would_fit ?? {}),
    ...(complete ? [] : [paragraph(span("muted", "Its first slots have left the record."))]),
    ...slots.map((slot) => slotSection(slot, slot === slots.at(-1))),
  ];
}

export async function explain(id) {
  const story = byId("story");
  story.replaceChildren(paragraph("Loading…"));
  byId("explanation").showModal();
  try {
    const request = await call(`requests/${encodeURIComponent(id)}/explain`);
    const { aircraft, service, size_bytes, deadline_s } = request;
    story.replaceChildren(
      element("h2", {}, `Request ${request.id} `, badge(request.state)),
      paragraph(
        span(
          "muted",
          `${aircraft} · ${service} · ${bytes(size_bytes)} within ${seconds(deadline_s)}`,
        ),
      ),
      paragraph(request.detail),
      ...history(request.explanation),
    );
  } catch (error) {
    story.replaceChildren(paragraph(span("bad", error.message)));
  }
}
