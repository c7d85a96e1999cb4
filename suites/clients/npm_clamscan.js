// Prints what npm's `clamscan` makes of each path, through the socket given: node npm_clamscan.js SOCKET DIR FILE...
const fs = require("fs");
const NodeClam = require("clamscan");

async function main(socket, folder, ...files) {
  const client = await new NodeClam().init({
    clamscan: { active: false },
    clamdscan: { socket, localFallback: false, multiscan: false },
  });
  const verdict = ({ isInfected, viruses }) => [isInfected, viruses];
  const answers = { version: (await client.getVersion()).trim().split(" ")[0] };
  for (const file of files) {
    answers[file] = [verdict(await client.isInfected(file)), verdict(await client.scanStream(fs.createReadStream(file)))];
  }
  answers[folder] = (await client.scanDir(folder)).viruses;
  console.log(JSON.stringify(answers));
}

main(...process.argv.slice(2)).then(() => process.exit(0));
