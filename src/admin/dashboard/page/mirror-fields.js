/** @import { MirrorSettings } from "../shapes.ts" */
import { html } from "./ui.js";
import { Field } from "./widgets.js";

const PLUS_CHOICES = { "": "Find out by the file check", true: "Send as %2B", false: "Send as it is" };

/**
 * Whom a mirror serves, how its URLs are written, and who runs it.
 * @param {{ node?: MirrorSettings }} props
 */
export function MirrorFields({ node = {} }) {
  const { networks = [], country = [], continent = [], except = [], exclusive = false, query = "" } = node;
  const { partial = false, location = [], sponsor = "", sponsor_url = "", contact = "" } = node;
  const choices = Object.entries(PLUS_CHOICES).map(
    ([value, text]) =>
      html`<option value=${value} defaultSelected=${value === `${node.escape_plus ?? ""}`}>${text}</option>`,
  );
  return html`
    <${Field} label="Its networks" name="networks" defaultValue=${networks.join(" ")} placeholder="192.0.2.0/24" />
    <div class="pair">
      <${Field} label="Its countries" name="country" defaultValue=${country.join(" ")} placeholder="DE AT" />
      <${Field} label="Its continents" name="continent" defaultValue=${continent.join(" ")} placeholder="EU" />
    </div>
    <label class="check"><input type="checkbox" name="exclusive" defaultChecked=${exclusive} /> Serve only those clients</label>
    <${Field} label="Never serve" name="except" defaultValue=${except.join(" ")} placeholder="US 198.51.100.0/24" />
    <${Field} label="Latitude and longitude" name="location" defaultValue=${location.join(" ")} placeholder="52.52 13.40" />
    <label class="check"><input type="checkbox" name="partial" defaultChecked=${partial} /> Holds only part of the files</label>
    <${Field} label="Query for every URL (kept secret)" name="query" defaultValue=${query} placeholder="sv=1&sig=abc" />
    <label class="field"><span>A + in a path</span><select name="escape_plus">${choices}</select></label>
    <div class="pair">
      <${Field} label="Sponsor" name="sponsor" defaultValue=${sponsor} />
      <${Field} label="Sponsor's URL" name="sponsor_url" type="url" defaultValue=${sponsor_url} />
    </div>
    <${Field} label="Contact (for alerts; not public)" name="contact" defaultValue=${contact} placeholder="ops@mirror.example" />`;
}

/**
 * The form's values as the admin API takes them. An empty one clears its field.
 * @param {Record<string, string>} values
 */
export function mirrorPatch(values) {
  const { networks, country, continent, exclusive, except, query, escape_plus } = values;
  const { partial, location, sponsor, sponsor_url, contact } = values;
  const escapePlus = escape_plus && escape_plus === "true";
  return {
    networks,
    country,
    continent,
    except,
    query: query?.trim(),
    exclusive: exclusive ? true : "",
    escape_plus: escapePlus,
    partial: partial ? true : "",
    location: location?.trim(),
    sponsor: sponsor?.trim(),
    sponsor_url,
    contact: contact?.trim(),
  };
}
