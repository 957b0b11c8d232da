<?xml version="1.0" encoding="UTF-8"?>
<!-- A made-up town with two lights, A and B, built with netconvert. -->
<net version="1.20">

    <location netOffset="0.00,0.00" convBoundary="-400.00,-300.00,700.00,300.00" origBoundary="-400.00,-300.00,700.00,300.00" projParameter="!"/>

    <edge id="AM" from="A" to="M" priority="2" length="300.00">
        <lane id="AM_0" index="0" speed="15.00" length="300.00" shape="4.70,-1.60 292.80,-1.60"/>
    </edge>
    <edge id="AN" from="A" to="N" priority="-1" length="300.00">
        <lane id="AN_0" index="0" speed="15.00" length="300.00" shape="1.60,1.50 1.60,295.73"/>
    </edge>
    <edge id="BE" from="B" to="E" priority="2" length="375.00">
        <lane id="BE_0" index="0" speed="15.00" length="375.00" shape="337.20,-1.60 700.00,-1.60"/>
    </edge>
    <edge id="MB" from="M" to="B" priority="2" length="15.00">
        <lane id="MB_0" index="0" speed="15.00" length="15.00" shape="304.00,-1.60 326.00,-1.60"/>
    </edge>
    <edge id="NA" from="N" to="A" priority="-1" length="300.00">
        <lane id="NA_0" index="0" speed="15.00" length="300.00" shape="-1.60,295.73 -1.60,1.50"/>
    </edge>
    <edge id="SB" from="S" to="B" priority="-1" length="300.00">
        <lane id="SB_0" index="0" speed="15.00" length="300.00" shape="331.60,-300.00 331.60,-7.20"/>
    </edge>
    <edge id="WA" from="W" to="A" priority="2" length="375.00">
        <lane id="WA_0" index="0" allow="pedestrian" speed="15.00" length="375.00" shape="-400.00,-8.00 -4.70,-8.00"/>
        <lane id="WA_1" index="1" speed="15.00" length="375.00" shape="-400.00,-4.80 -4.70,-4.80"/>
        <lane id="WA_2" index="2" speed="15.00" length="375.00" shape="-400.00,-1.60 -4.70,-1.60"/>
    </edge>
    <edge id="YM" from="Y" to="M" priority="-1" length="30.00">
        <lane id="YM_0" index="0" speed="15.00" length="30.00" shape="298.40,38.77 298.40,4.00"/>
    </edge>
    <edge id="YN" from="Y" to="N" priority="-1" length="390.00">
        <lane id="YN_0" index="0" allow="bus" speed="15.00" length="390.00" shape="292.73,48.42 5.38,297.45"/>
    </edge>
    <edge id="ZY" from="Z" to="Y" priority="-1" length="30.00">
        <lane id="ZY_0" index="0" speed="15.00" length="30.00" shape="298.40,80.00 298.40,51.01"/>
    </edge>

    <tlLogic id="A" type="static" programID="0" offset="0">
        <phase duration="25" state="Grr"/>
        <phase duration="3" state="yrr"/>
        <phase duration="2" state="rrr"/>
        <phase duration="30" state="rGg"/>
        <phase duration="3" state="ryg"/>
        <phase duration="8" state="rrG"/>
        <phase duration="3" state="rry"/>
        <phase duration="2" state="rrr"/>
    </tlLogic>
    <tlLogic id="B" type="static" programID="0" offset="0">
        <phase duration="42" state="Gr"/>
        <phase duration="3"  state="yr"/>
        <phase duration="42" state="rG"/>
        <phase duration="3"  state="ry"/>
    </tlLogic>

    <junction id="A" type="traffic_light" x="0.00" y="0.00" incLanes="NA_0 WA_0 WA_1 WA_2" intLanes="">
        <request index="0" response="110" foes="110"/>
        <request index="1" response="000" foes="001"/>
        <request index="2" response="000" foes="001"/>
    </junction>
    <junction id="B" type="traffic_light" x="330.00" y="0.00" incLanes="SB_0 MB_0" intLanes="">
        <request index="0" response="10" foes="10"/>
        <request index="1" response="00" foes="01"/>
    </junction>
    <junction id="E" type="dead_end" x="700.00" y="0.00" incLanes="BE_0" intLanes=""/>
    <junction id="M" type="priority" x="300.00" y="0.00" incLanes="YM_0 AM_0" intLanes="">
        <request index="0" response="10" foes="10"/>
        <request index="1" response="00" foes="01"/>
    </junction>
    <junction id="N" type="priority" x="0.00" y="300.00" incLanes="YN_0 AN_0" intLanes="">
        <request index="0" response="0" foes="0"/>
    </junction>
    <junction id="S" type="dead_end" x="330.00" y="-300.00" incLanes="" intLanes=""/>
    <junction id="W" type="dead_end" x="-400.00" y="0.00" incLanes="" intLanes=""/>
    <junction id="Y" type="priority" x="300.00" y="40.00" incLanes="ZY_0" intLanes="">
        <request index="0" response="00" foes="00"/>
        <request index="1" response="00" foes="00"/>
    </junction>
    <junction id="Z" type="dead_end" x="300.00" y="80.00" incLanes="" intLanes=""/>

    <connection from="AM" to="MB" fromLane="0" toLane="0" dir="s" state="M"/>
    <connection from="MB" to="BE" fromLane="0" toLane="0" tl="B" linkIndex="1" dir="s" state="O"/>
    <connection from="NA" to="AM" fromLane="0" toLane="0" tl="A" linkIndex="0" dir="l" state="o"/>
    <connection from="SB" to="BE" fromLane="0" toLane="0" tl="B" linkIndex="0" dir="r" state="o"/>
    <connection from="WA" to="AM" fromLane="1" toLane="0" tl="A" linkIndex="1" dir="s" state="O"/>
    <connection from="WA" to="AN" fromLane="2" toLane="0" tl="A" linkIndex="2" dir="l" state="O"/>
    <connection from="YM" to="MB" fromLane="0" toLane="0" dir="l" state="m"/>
    <connection from="YN" to="NA" fromLane="0" toLane="0" dir="l" state="M"/>
    <connection from="ZY" to="YN" fromLane="0" toLane="0" dir="r" state="M"/>
    <connection from="ZY" to="YM" fromLane="0" toLane="0" dir="s" state="M"/>

</net>
