<?xml version="1.0" encoding="UTF-8"?>
<domain ASID="1">
  <info><units><unit type="bandwidth" value="kbps"/><unit type="delay" value="ms"/></units></info>
  <topology>
    <nodes>
      <node id="Zürich"><location latitude="47.37" longitude="8.54"/></node>
      <node id="NO"><location latitude="59.91" longitude="10.75"/></node>
      <node id="7"><location latitude="48.86" longitude="2.35"/></node>
      <node id="Rome"><location latitude="41.9" longitude="12.5"/></node>
    </nodes>
    <links>
      <link id="l0"><from node="Zürich"/><to node="NO"/><bw>2500000</bw><delay>1.5</delay></link>
      <link id="l1"><from node="NO"/><to node="Zürich"/><bw>2500000</bw><delay>1.5</delay></link>
      <link id="l2"><from node="NO"/><to node="7"/><bw>155520</bw></link>
      <link id="l3"><from node="7"/><to node="NO"/><bw>155520</bw></link>
      <link id="l4"><from node="7"/><to node="Zürich"/><bw>1000000</bw></link>
      <link id="l5"><from node="Zürich"/><to node="7"/><bw>1000000</bw></link>
      <link id="l6"><from node="Zürich"/><to node="Rome"/><bw>10000000</bw></link>
      <link id="l7"><from node="Rome"/><to node="Zürich"/><bw>10000000</bw></link>
    </links>
  </topology>
  <igp type="IS-IS">
    <links>
      <link id="l1"><static><metric>10</metric></static></link>
      <link id="l0"><static><metric>10</metric></static></link>
    </links>
  </igp>
</domain>
