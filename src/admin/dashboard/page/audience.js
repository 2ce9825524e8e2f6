/** @import { Period } from "./days.js" */
import { Apps, Countries, Devices, Files, LeftOut, totalOf } from "./breakdowns.js";
import { useDays, useEpisodes } from "./counts.js";
import { dayOf, daysOf, isoDate, periodsUntil } from "./days.js";
import { Downloads } from "./downloads.js";
import { Episodes } from "./episodes.js";
import { useOverview } from "./hooks.js";
import { h, html } from "./ui.js";
import { Card, Empty, Fault, useSelect, useServiceSelect } from "./widgets.js";

/** @param {{ service: string, period: Period }} props `service` is "" for all */
function Cards({ service, period }) {
  const services = useOverview().services.filter(({ name }) => service === "" || name === service);
  const hasPodcast = services.some(({ is_podcast }) => is_podcast);
  const days = useDays(service);
  const episodes = useEpisodes(service, hasPodcast);
  const byDay = days.data;
  const [firstCounted] = byDay?.keys() ?? [];
  /** @type {(title: string, error: unknown) => ReturnType<typeof html>} */
  const waiting = (title, error) =>
    html`<${Card} title=${title}>${error === undefined ? html`<p class="empty">Reading…</p>` : h(Fault, { error })}<//>`;
  if (!byDay) return waiting("Downloads", days.error);

  const episodesCard =
    hasPodcast &&
    (episodes.data ? h(Episodes, { ...episodes.data, service, firstCounted }) : waiting("Episodes", episodes.error));
  if (firstCounted === undefined) {
    const none = html`<${Empty} title="No downloads yet">They show here seconds after a redirect.<//>`;
    return html`<${Card} title="Downloads">${none}<//>${episodesCard}`;
  }

  const scope = { service, from: isoDate(period.from), to: isoDate(period.to) };
  const requests = totalOf(
    daysOf(period).flatMap((day) => byDay.get(day) ?? []),
    "requests",
  );
  const ofOneShow = hasPodcast && services.length === 1 ? (episodes.data?.all ?? []) : undefined;
  const downloads = h(Downloads, { byDay, firstCounted, period, scope, episodes: ofOneShow });
  // Empty cards would say that nobody came, when nobody was counting.
  if (period.to < firstCounted) return html`${downloads}${episodesCard}`;
  const [files, countries, leftOut] = [h(Files, { scope }), h(Countries, { scope }), h(LeftOut, { scope, requests })];
  if (!hasPodcast) return html`${downloads}${files}<div class="halves">${countries}${leftOut}</div>`;
  return html`${downloads}${episodesCard}
    <div class="thirds">${h(Apps, { scope })}${h(Devices, { scope })}${countries}</div>
    <div class="halves">${leftOut}${files}</div>`;
}

/** Who downloads what. It opens on the first podcast, since a sponsor's figures should not hold other services'. */
export function Audience() {
  const { services, now } = useOverview();
  const today = dayOf(now);
  const periods = periodsUntil(today);
  const service = useServiceSelect("Service of the audience", services.find(({ is_podcast }) => is_podcast)?.name);
  const choice = useSelect(
    "Period",
    [...periods.keys()].map((name) => [name, name]),
    "Last 30 days",
  );
  const period = periods.get(choice.value) ?? { from: today, to: today };
  return html`<header class="part">
      <h2>Audience</h2>
      <a href="#operations">Operations ↓</a>
      <div class="tools">${service.control}${choice.control}</div>
    </header>
    ${h(Cards, { key: service.value, service: service.value, period })}`;
}

export function NotCounting() {
  return html`<${Card} title="Downloads">
    <${Empty} title="Downloads are not being counted">
      Start Waypost with <code>--data FOLDER</code>, and leave <code>--counts-days</code> above 0.
    <//>
  <//>`;
}
