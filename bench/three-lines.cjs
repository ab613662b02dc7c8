const client = require('node:net').connect(process.argv[2]);
client.write(process.argv[3]);
client.on('data', (reply) => console.log(JSON.parse(reply).result.recordList[0].record.current_value));
