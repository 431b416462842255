<?xml version="1.0" encoding="UTF-8"?>
<network xmlns="http://sndlib.zib.de/network" version="1.0">
 <meta><unit>MBITPERSEC</unit></meta>
 <networkStructure>
  <nodes>
   <node id="Zürich"><coordinates><x>8.54</x><y>47.37</y></coordinates></node>
   <node id="NO"><coordinates><x>10.75</x><y>59.91</y></coordinates></node>
   <node id="7"><coordinates><x>2.35</x><y>48.86</y></coordinates></node>
   <node id="Rome"><coordinates><x>12.5</x><y>41.9</y></coordinates></node>
  </nodes>
  <links>
   <link id="L1">
    <source>Zürich</source><target>NO</target>
    <preInstalledModule><capacity>2500</capacity></preInstalledModule>
   </link>
   <link id="L2">
    <source>NO</source><target>7</target>
    <preInstalledModule><capacity>155.52</capacity></preInstalledModule>
   </link>
   <link id="L3">
    <source>7</source><target>Zürich</target>
    <preInstalledModule><capacity>1000</capacity></preInstalledModule>
   </link>
   <link id="L4">
    <source>Zürich</source><target>Rome</target>
    <preInstalledModule><capacity>10000</capacity></preInstalledModule>
   </link>
  </links>
 </networkStructure>
 <demands>
  <demand id="D1"><source>Zürich</source><target>NO</target><demandValue>12.5</demandValue></demand>
  <demand id="D2"><source>NO</source><target>Zürich</target><demandValue>1500</demandValue></demand>
  <demand id="D3"><source>7</source><target>Rome</target><demandValue>0.25</demandValue></demand>
 </demands>
</network>
