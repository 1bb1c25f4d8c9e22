// three_steps.ts for DBOS, under Node: node dbos.cjs POSTGRES_URL PORT

const { createServer } = require("node:http");
const process = require("node:process");
const { DBOS } = require("@dbos-inc/dbos-sdk");

const [systemDatabaseUrl, port] = process.argv.slice(2);

const threeSteps = DBOS.registerWorkflow(async (n) => {
  const reserved = await DBOS.runStep(() => Promise.resolve(n + 1), { name: "reserve" });
  const charged = await DBOS.runStep(() => Promise.resolve(reserved * 2), { name: "charge" });
  return await DBOS.runStep(() => Promise.resolve(charged + 3), { name: "ship" });
}, { name: "threeSteps" });

async function answer({ method }, response) {
  if (method === "GET") {
    const completed = await DBOS.listWorkflows({ status: "SUCCESS" });
    return response.end(`${completed.length}`);
  }
  const result = await threeSteps(1);
  response.writeHead(result === 7 ? 200 : 500).end(`${result}`);
}

DBOS.setConfig({ name: "bench", systemDatabaseUrl, runAdminServer: false, logLevel: "error" });
DBOS.launch().then(() => createServer(answer).listen(Number(port), "127.0.0.1"));
