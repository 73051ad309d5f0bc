// Downloads the map, or a region of it.
import {call} from "./api.js";
import {field, make, megabytes, report} from "./dom.js";

/**
 * @param {Subject} subject
 * @param {Box | null} box
 * @param {number[]} band For a ROS map.
 */
export async function download(subject, box, band) {
  const texture = field("format").value === "textured";
  const format = texture ? "glb" : field("format").value;
  const region = format === "voxhub" ? null : box;
  const name = subject.map + (region ? "-region" : "");
  const request = {...subject, format, texture, region, name, band};
  field("download").disabled = true;
  await report("download-note", "The server is making the file…", async () => {
    /** @type {{number: number, name: string, size: number}[]} */
    const files = (await call("export", request)).json.files;
    for (const file of files) {
      Object.assign(make("a"), {href: `api/download/${file.number}`, download: file.name}).click();
    }
    return files.map((file) => `${file.name}, ${megabytes(file.size)}`).join("; ");
  });
  field("download").disabled = false;
}
