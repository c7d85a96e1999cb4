// Prints what npm's `clamscan` makes of each path, through a program: node npm_local.js PROGRAM DATABASE DIR FILE...
const NodeClam = require("clamscan");

async function main(path, db, folder, ...files) {
  const client = await new NodeClam().init({
    clamscan: { path, db },
    clamdscan: { active: false },
    preference: "clamscan",
  });
  for (const file of files) {
    console.log(JSON.stringify(await client.isInfected(file)));
  }
  const { badFiles, viruses } = await client.scanDir(folder);
  console.log(JSON.stringify([badFiles.sort(), viruses]));
}

main(...process.argv.slice(2));
