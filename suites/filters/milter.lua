-- Hands one mail to a milter, and prints what it decides: miltertest -D socket=PATH -D mail=FILE -s milter.lua
local milter = assert(mt.connect("unix:" .. socket))
local head, body = io.open(mail):read("*a"):match("^(.-\r\n)\r\n(.*)$")
mt.conninfo(milter, "mx.example.test", "127.0.0.2")
mt.mailfrom(milter, "<a@example.test>")
mt.rcptto(milter, "<b@example.test>")
for name, value in head:gsub("\r\n[ \t]+", " "):gmatch("([^:\r\n]+): ([^\r]*)\r\n") do
  mt.header(milter, name, value)
end
if not mt.test_option(milter, SMFIP_NOEOH) then mt.eoh(milter) end
mt.bodystring(milter, body)
mt.eom(milter)
local replies = { [SMFIR_ACCEPT] = "accept", [SMFIR_TEMPFAIL] = "defer", [SMFIR_REJECT] = "reject" }
local action = mt.eom_check(milter, MT_QUARANTINE) and "quarantine" or replies[mt.getreply(milter)]
print(action, mt.getheader(milter, "X-Virus-Status", 0))
mt.disconnect(milter)
